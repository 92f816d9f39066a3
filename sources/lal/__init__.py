"""The waveforms of LALSuite."""
