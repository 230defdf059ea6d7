"""What can be said of PDs on the day of issue: what they rest on, and why they moved."""
