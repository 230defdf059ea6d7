"""Cells to ids, periods, numbers and codes. What one cell leaves open is decided for its whole column."""
