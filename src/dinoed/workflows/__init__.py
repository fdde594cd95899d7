"""One module per command: config in, results out. Only here are Hydra, MLflow, Optuna and Dask known."""
