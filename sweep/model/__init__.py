"""Model files, their outputs, and evaluating them. Internal."""
