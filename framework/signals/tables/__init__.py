"""A slow source as polynomials over the region of one posterior, behind one compiled kernel."""
