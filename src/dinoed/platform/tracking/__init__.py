"""Runs in MLflow, and the choice among them."""
