"""Spot intensities with a dynamic factor model of the covariates (Yuan, Tang, Hong and Yang 2018)."""
