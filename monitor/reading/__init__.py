"""Turns a file into typed columns. Start at `table.read_table`."""
