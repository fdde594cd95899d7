# Every key is described in docs/reference/configuration.md.
defaults:
  - _self_
  - mesh: default
  - reducer: dis_dos
  - network: mlp
  - loss: dino
  - trainer: default
  - design: default
  - backend: skfem
  - executor: local
  - search: none
  - problem: diffusion  # late, since a problem may resize the stages
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # of the weights, the batches and the simulated noise
checkpoint: null  # an MLflow run ID, a file or a run's folder; null takes the best finished run
start_from: null  # the same forms; train goes on from that surrogate's bases and weights
from_run: null  # an MLflow run ID or a run's folder, whose settings are taken in place of the defaults
evaluator: null  # fem or surrogate; null is the surrogate for design and fem for infer
measurements: null  # a table with the columns x, y[, z], value
posterior_samples: 4  # fields drawn by infer

paths:
  root: .  # holds data/ and outputs/
  out: null  # the run's own folder; null makes a new one under outputs/

data:
  train: 1024
  validation: 64
  test: 1024
  basis: 64  # the first training samples, from which the DIS is computed
  coarse: 0  # further training samples from the coarse model, corrected by the others
  coarse_jacobians: null  # take the samples' Jacobians from it too; null does so above 100,000 points in 3D
  seed: 0  # of the parameter samples
  hippyflow: null  # a folder of hIPPYflow's files to train from
  outputs: readings  # or field: learn the whole state, which serves any candidates
  field_rank: 256  # how many fields span the stored Jacobians of such a state

sensors:
  candidates: null  # a table with the columns x, y[, z] and optionally name, cost, noise
  outside: refuse  # or skip: candidates and measurements that are not in the mesh

noise:
  std: null  # null takes the table's noise column, or else the problem's 0.1
  relative: null  # adds (relative × reading)² to the variance
  kernel: null  # exponential, matern32 or gaussian
  length: null
  time_length: null  # over which a sensor's errors stay correlated
  nugget: 0.0
  covariance: null  # a file with the whole matrix

run:  # of `dinoed run`
  minutes: 15.0  # for training and checks; the first round is always trained
  solves: null  # the most forward solves
  first_samples: 128  # of the first round
  first_steps: 400
  reuse: true  # try the best earlier surrogate first
  direct: true  # search a black box itself if it is cheaper than training

inference:
  method: laplace  # or mcmc, for the exact posterior; or particles, which a model with no derivatives always gets
  forecast_samples: 256  # for forecasts under the prior and under Laplace's posterior
  chains: 4
  starts: 16  # of the search for modes
  ess: 400  # the chains stop once every effective sample size is above this,
  rhat: 1.01  # and every R-hat below this,
  minutes: 30.0  # or after this long,
  solves: null  # or after this many PDE solves

accuracy:  # MAP points and criteria against the PDE, after training
  cases: 32
  sensors: null  # of the random design; null is the problem's budget
  projection: false  # also measure what the bases alone leave out
  design: false  # also let the model score the surrogate's design, and what it promises

files:  # for tables that do not say
  encoding: null
  decimal: null  # point or comma
  sheet: null
  commented: null  # skip or keep the rows that start with #; null decides by their look, and warns
  missing: refuse  # or skip: measurements without a value
  no_data: null  # numbers that mean no value, besides those that are recognised; [] if none does
  time_unit: null  # the model's: s, min, h, d, week or yr
  start: null  # the date at the model's time 0, for tables with dates
  date_order: null  # dmy or mdy
  columns:  # the header of each, where it has none of the usual names; none ignores a column
    x: null
    y: null
    z: null
    layer: null
    name: null
    value: null
    noise: null
    cost: null
    time: null
    quantity: null

limits:  # in GB; null is what is free
  memory: null
  disk: null

report:
  times: null  # at which a moving plume is mapped; null is four of the problem's

tracking:
  uri: null  # null is $MLFLOW_TRACKING_URI, or else SQLite under outputs/
  experiment: dinoed
  name: null
  timeout: 30.0  # seconds to wait for a store that has stopped answering

compare:
  runs: train  # or design; or search, for the winners of searches
  metrics: null  # null is the usual ones
  x: null  # the setting or the metric along the plots' axis, such as work.cpu_seconds
  within: null  # of runs that differ only in data.train, keep the largest whose x is at most this
  rank: null  # the metric by which the rows are ranked

export:
  format: pt2  # or onnx

ui:
  port: 5000

hydra:
  output_subdir: null
  job:
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${expanduser:${paths.root}}/outputs/sweeps/${now:%Y%m%d-%H%M%S-%f}
    subdir: .
  callbacks:
    sweep:
      _target_: dinoed.platform.commands.sweeps.SweepCallback
