# problem.file is a PEST control file, with its Jacobian beside it or an ensemble of PESTPP-IES: docs/guides/pest.md.
name: pest
file: null
prior: null
ensemble: null  # such as case.0.obs.csv
forecasts: []  # observations or patterns, besides the control file's
