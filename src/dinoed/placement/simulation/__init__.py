"""What designs are tried on: a belief about the unknowns, and a simulator that gives outputs at its draws."""
