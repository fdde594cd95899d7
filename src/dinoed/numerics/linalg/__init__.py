"""Sparse direct solves with a fixed pattern, and matrix-free eigenproblems."""
