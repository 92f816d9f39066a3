"""Responses that are sums of delayed copies of the wave, as those of time-delay interferometry are."""
