"""A likelihood and a prior as a density that can be sampled."""
