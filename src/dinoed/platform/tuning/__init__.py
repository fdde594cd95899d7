"""The Optuna search over architectures."""
