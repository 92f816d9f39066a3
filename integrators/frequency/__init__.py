"""Rules for sources that are given in the frequency domain."""
