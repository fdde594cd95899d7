"""The neural surrogate: its samples, bases, networks and training."""
