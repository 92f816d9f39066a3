"""Figures of results and plans."""
