"""Study files and designs. Internal."""
