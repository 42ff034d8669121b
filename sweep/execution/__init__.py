"""Running a study. Internal."""
