"""The audit archive: reports and decisions in folders that are written once, chained by their manifests."""
