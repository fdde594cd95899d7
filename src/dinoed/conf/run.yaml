# What `dinoed run` starts from.
defaults:
  - config
  - override network: local
  - override trainer: fast
