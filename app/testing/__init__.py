"""chirpband."""
