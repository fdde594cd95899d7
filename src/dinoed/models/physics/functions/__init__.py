"""A user's plain function as a forward model."""
