"""The lane type, and the route from a graph to cached machine code."""
