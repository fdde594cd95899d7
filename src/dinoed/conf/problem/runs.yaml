# problem.file is a table with a row for each run of any model: docs/guides/runs.md.
name: runs
file: null
parameters: []  # columns, or patterns such as k_*
forecasts: []  # likewise; the other columns of numbers are the candidates
