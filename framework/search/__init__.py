"""A matched-filter search, which finds a starting point anywhere in a box of parameters."""
