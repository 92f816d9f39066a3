"""Noise spectra: design curves and the user's tables."""
