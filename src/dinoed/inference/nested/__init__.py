"""Nested Monte Carlo over true posteriors: an outer draw gives data, and a cloud is their posterior."""
