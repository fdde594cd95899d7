"""Measurements of speed and memory, and the reproduction of the paper. docs/results.md reports them."""
