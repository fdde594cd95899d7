family: mlp
width: 160
depth: 4
activation: silu  # gelu, silu, tanh, sigmoid, softplus or shifted_softplus
