"""One parameter set in depth: inspect, simulate, bifurcation. Internal."""
