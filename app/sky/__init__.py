"""Sky maps: a density from samples, and its HEALPix form."""
