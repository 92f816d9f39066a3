"""The likelihood of one waveform, summed over distance, time, sky, polarisation and phase."""
