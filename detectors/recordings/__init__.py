"""Recorded strain: from a download or a file to `Data`."""
