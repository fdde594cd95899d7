# problem.file is a short YAML file beside a MODFLOW 6 simulation: docs/guides/modflow.md.
name: modflow
file: null
library: null  # libmf6; by default the one beside mf6 on the PATH
