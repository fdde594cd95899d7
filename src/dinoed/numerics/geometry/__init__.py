"""Meshes, regions of them, and finite-element matrices on them."""
