"""True posteriors by nested Monte Carlo: a truth gives data, and a pool that is weighed by them is its posterior."""
