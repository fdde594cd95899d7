"""`dinoed infer`."""

import logging

from dinoed.errors import DinoedError
from dinoed.jobs.config import Job
from dinoed.jobs.session import open_workspace, run_folder
from dinoed.posterior.fit import infer
from dinoed.readers.sensor_files import read_sensors
from dinoed.report.pages import write_inference
from dinoed.report.terminal import inference_summary
from dinoed.tracking.runs import Tracker
from dinoed.tracking.selection import select, uses_surrogate

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    config = job.config
    if config.measurements is None:
        raise DinoedError("infer needs measurements=FILE, a table with the columns x, y[, z], value.")
    measurements = read_sensors(config.measurements, config.files, measured=True)
    with open_workspace(config) as space:
        surrogate = None
        if uses_surrogate(config, space.problem, by_default=False):
            chosen = select(job, Tracker(config), space.problem)
            log.info("Using %s.", chosen.reason)
            surrogate = chosen.surrogate
        result = infer(
            space, measurements, surrogate, config.noise, config.files, config.posterior_samples, config.seed
        )
    out = run_folder(job)
    write_inference(out, result, space.problem)
    print(inference_summary(result, out))
