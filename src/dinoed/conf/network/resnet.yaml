family: resnet
width: 128
depth: 2
activation: gelu
