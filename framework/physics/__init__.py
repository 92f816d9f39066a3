"""What is observed and what is asked about: `Detector`, `Source`, their parameters, data and priors."""
