"""Speed ratios and long simulation studies. Run one with `python -m benchmarks.NAME`."""
