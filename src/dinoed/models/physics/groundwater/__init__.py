"""Transient flow, and transport in steady or transient flow. Start at `model.py`; see docs/reference/equations.md."""
