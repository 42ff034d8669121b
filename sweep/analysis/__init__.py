"""Sensitivity indices and summaries. Internal."""
