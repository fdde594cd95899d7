# One run, with no search.
space: {}
