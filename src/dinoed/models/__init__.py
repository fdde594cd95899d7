"""Forward models, priors, and what sensors read."""
