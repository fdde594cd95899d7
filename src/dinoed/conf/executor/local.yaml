name: local
workers: null  # null is one per core
