"""What every layer uses: types, errors, checks, files and compiled arithmetic. It knows no physics."""
