"""IMRPhenomXPHM from LAL's co-precessing modes, twisted up in compiled code that vectorises."""
