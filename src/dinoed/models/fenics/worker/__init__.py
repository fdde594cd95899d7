"""Runs in the FEniCS interpreter, so it imports nothing else of dinoed and keeps to Python 3.8."""
