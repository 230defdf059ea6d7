"""Each file format, as columns of cells that are not yet interpreted."""
