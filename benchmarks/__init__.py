"""Measurements of speed and memory, and the reproduction of the paper. docs/reference/results.md reports them."""
