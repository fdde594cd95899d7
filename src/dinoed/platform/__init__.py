"""The command line and what surrounds a run: Hydra, workers, MLflow and Optuna."""
