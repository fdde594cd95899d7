"""MAP points and the Laplace posterior, for the model and the surrogate alike."""
