"""Gaussian priors of the unknown field."""
