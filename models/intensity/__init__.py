"""The forward-intensity model and the regression behind it."""
