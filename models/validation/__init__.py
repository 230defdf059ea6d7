"""Judges forecasts against what happened."""
