"""Posteriors with no derivatives, by tempered sequential Monte Carlo."""
