"""Forecasts as they were issued, beside what followed, and the choice of the rows that count."""
