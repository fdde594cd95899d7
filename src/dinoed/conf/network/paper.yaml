# The ResNet of Go and Chen.
family: paper
width: 100
depth: 3
activation: sigmoid
