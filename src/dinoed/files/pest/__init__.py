"""PEST's control files, Jacobians and uncertainty files."""
