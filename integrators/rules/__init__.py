"""The quadrature rules that are built from bands."""
