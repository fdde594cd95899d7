family: local
width: 128
depth: 4
activation: shifted_softplus
