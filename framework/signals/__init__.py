"""A source as a detector sees it: on nodes, as a track in time and frequency, and in simulated noise."""
