# problem.file is a PEST control file, with its Jacobian beside it: docs/pest.md.
name: pest
file: null
prior: null
