"""Fast responses of interferometers. `Standard` uses none of them: it evaluates every delayed copy."""
