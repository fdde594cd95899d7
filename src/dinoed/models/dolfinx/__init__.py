"""Steady equations written in UFL, assembled by DOLFINx in this process. Only `spaces` imports without DOLFINx."""
