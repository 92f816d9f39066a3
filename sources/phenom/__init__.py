"""IMRPhenomTHM's modes, at any times."""
