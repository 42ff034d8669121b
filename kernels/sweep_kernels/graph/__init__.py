"""Expressions as a shared graph, and what can be worked out from it without compiling."""

from sweep_kernels.graph import operations  # noqa: F401  (fills expr.OPERATIONS)
