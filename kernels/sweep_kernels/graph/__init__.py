"""Expressions as a shared graph, and what can be worked out from it without compiling."""
