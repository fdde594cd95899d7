# @package _global_
problem: {name: plume, file: null}
