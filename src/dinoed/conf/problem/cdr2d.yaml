# @package _global_
problem: {name: cdr2d, file: null}
accuracy: {cases: 200}
