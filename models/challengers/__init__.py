"""Hazard models on overlapping lifetimes (Orth 2012, chapter 3), to set against the model in use."""
