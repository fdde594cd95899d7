"""`run`: a surrogate that grows while a better one could change the design."""
