"""DOLFIN and hIPPYlib, run in an interpreter of their own."""
