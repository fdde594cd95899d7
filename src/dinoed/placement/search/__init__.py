"""Choosing sensors: objectives, constraints, the swapping greedy search and baselines."""
