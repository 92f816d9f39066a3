"""The `Planner`, and its stages."""
