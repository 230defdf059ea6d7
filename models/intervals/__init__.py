"""Forecast distributions of default counts and PDs, and their scores once they have matured."""
