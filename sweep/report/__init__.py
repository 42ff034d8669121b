"""Figures and the report page. Internal: `sweep.plot` is the public face."""
