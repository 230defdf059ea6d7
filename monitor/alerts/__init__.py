"""What needs a person's attention: the rules that find it, and the log that keeps it."""
