"""Databases that deliver data, and take results back."""
