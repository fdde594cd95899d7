"""MAP points, the Laplace posterior and the design criteria, for the PDE and the surrogate alike."""
