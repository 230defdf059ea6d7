"""The tables that the monitor stores and the reports read. Those that a model makes are declared with it."""
