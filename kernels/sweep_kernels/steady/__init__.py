"""Disease-free states, R0 and endemic equilibria."""
