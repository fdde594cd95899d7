# Exact MAP solves for every candidate.
defaults: [default, _self_]
shortlist: null
