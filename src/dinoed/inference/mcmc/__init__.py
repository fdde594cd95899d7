"""The exact posterior, by Hamiltonian Monte Carlo in which a surrogate may steer and the PDE decides."""
