"""The files that are derived from a data version, shard by shard, for runs to read."""
