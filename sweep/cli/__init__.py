"""The `sweep` command. Internal."""
