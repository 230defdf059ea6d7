"""One delivered file as typed rows, and its stored form."""
