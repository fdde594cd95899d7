"""A MODFLOW 6 simulation as a forward model, run through MODFLOW's library in a child process."""
