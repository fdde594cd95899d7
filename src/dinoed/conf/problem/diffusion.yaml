# @package _global_
problem: {name: diffusion, file: null}
accuracy: {cases: 200}
