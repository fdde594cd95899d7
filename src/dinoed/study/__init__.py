"""The stages of a study, from samples to a design. Usable without Hydra or MLflow."""
