"""The neural surrogate: networks with Jacobians, their training, and the checkpoint format."""
