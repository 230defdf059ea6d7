"""The figures of each section of the report."""
