"""Initial value problems, one sample per lane."""
