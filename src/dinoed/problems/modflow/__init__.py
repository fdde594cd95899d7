"""A MODFLOW 6 simulation with a short case file beside it. See docs/reference/modflow.md."""
