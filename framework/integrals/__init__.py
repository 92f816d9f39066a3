"""The operations, and the `Integrator` whose rules compute them."""
