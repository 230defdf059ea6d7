"""What pdwatch keeps: a ledger in a database, and immutable files under their hashes."""
