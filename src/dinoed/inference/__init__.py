"""Posteriors and what they are worth: by Laplace, by nested Monte Carlo and by MCMC."""
