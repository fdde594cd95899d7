"""Solved samples: their cache under `data/`, and the workers that fill it."""
