"""Waveform models."""

from chirpband.sources.post_newtonian import PostNewtonian

__all__ = ["PostNewtonian"]
