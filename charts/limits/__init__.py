"""Control limits, and the in-control processes from which they are simulated."""
