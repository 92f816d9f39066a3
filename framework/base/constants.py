"""Physical constants in SI units: the IAU 2012 and 2015 nominal values."""

C = 299792458.0
"""Speed of light, m/s."""
TSUN = 4.925490947641267e-6
"""Solar mass, s."""
AU = 149597870700.0
"""Astronomical unit, m."""
MPC = 3.085677581491367e22
"""Megaparsec, m."""
YEAR = 31558149.7635456
"""Sidereal year, s."""
