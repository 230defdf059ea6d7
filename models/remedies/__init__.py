"""Which correction of the PDs would have worked, what it costs, and whether it was made."""
