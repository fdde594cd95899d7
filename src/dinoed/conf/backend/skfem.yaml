name: skfem
python: null  # the FEniCS interpreter; null is $DINOED_FENICS_PYTHON, or else the one of `make fenics`
hippyflow: null  # hIPPYflow's folder, if that interpreter cannot import it
timeout: 3600.0  # seconds for one answer of a FEniCS worker
