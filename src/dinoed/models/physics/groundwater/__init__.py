"""Transient flow, and solute transport in steady or transient flow. Start at `model.py`; see docs/transport.md."""
