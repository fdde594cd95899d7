family: mlp
width: 128
depth: 4
activation: gelu  # gelu, silu, tanh, sigmoid or softplus
