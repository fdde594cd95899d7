family: local
width: 128
depth: 4
activation: shifted_softplus
_target_: null  # a module of your own in its place: package.Class or file.py:Class
options: {}  # its keyword arguments
