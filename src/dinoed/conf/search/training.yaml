# The ranks, the learning rate and the Jacobian's weight, which suit any network.
defaults: [architecture, _self_]
space:
  network: {family: null, width: null, depth: null, activation: null}
