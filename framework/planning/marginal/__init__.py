"""The stages that plan a marginal likelihood, from the prior alone."""
