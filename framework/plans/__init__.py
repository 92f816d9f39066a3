"""What the planner returns: a rule behind a guard, with its certificate."""
