"""Finding the best values of controls. Internal."""
