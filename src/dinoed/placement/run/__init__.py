"""`run`: a surrogate that grows until the PDE confirms its design."""
