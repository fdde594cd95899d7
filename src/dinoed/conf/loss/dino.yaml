jacobian_weight: 1.0
scaling: relative  # or none, for plain squared errors
probes: 12  # random combinations of the Jacobian's rows per step; null takes them all
shared_probes: true  # false gives each sample of a batch its own
_target_: null  # a loss of your own in place of the norm: package.Class or file.py:Class
options: {}  # its keyword arguments
