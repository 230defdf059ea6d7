"""Arrays, compiled kernels, and passes over a book in shards."""
