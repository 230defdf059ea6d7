"""Finds what is readable but suspect, for which a delivery is held."""
