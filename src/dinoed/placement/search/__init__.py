"""Choosing sensors: constraints, the swapping greedy search, the relaxation and baselines."""
