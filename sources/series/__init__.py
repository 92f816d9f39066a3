"""Post-Newtonian series for the phase and the amplitudes."""
