"""The run of one period, and the catch-up over all that are due."""
