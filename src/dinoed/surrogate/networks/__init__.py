"""Networks with Jacobians, their data and their errors."""
