"""Rating grades: their PDs, their capital, and the tests that supervisors ask for."""
