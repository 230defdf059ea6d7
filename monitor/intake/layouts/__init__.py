"""Brings the deliveries of any layout to one row an obligor and period."""
