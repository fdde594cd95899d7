family: resnet
width: 160
depth: 2
activation: silu
