"""What lies behind a signal: the terms that moved, or a few outliers."""
