"""Turns one delivered file into typed columns. Start at `table.read_table`."""
