"""Forward models: what one must offer, the built-in equations, and the check of a Jacobian."""
