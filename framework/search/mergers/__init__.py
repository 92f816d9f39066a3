"""The blind search of a long record for mergers, each of which is fitted and taken out before the next."""
