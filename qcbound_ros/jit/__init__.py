"""All that this package asks of Numba."""
