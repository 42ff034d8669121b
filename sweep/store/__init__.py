"""The stored result. Internal."""
