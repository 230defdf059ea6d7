"""Getting started: the demo, and a first configuration."""
