"""Stands in for the field work: prints what three loggers would record in one made-up aquifer."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import dinoed

START = datetime(2024, 5, 14, 9)
problem = dinoed.load_problem("site", Path(__file__).with_name("pumping-test.yaml"))
rng = np.random.default_rng(3)
heads = problem.model.solve(problem.prior.mean + problem.prior.fluctuations(rng, 1)[:, 0]).values
wells, readings = problem.candidates, problem.readings
print("name,x,y,time,value")
for well, time, head in zip(readings.owner, readings.times, heads, strict=True):
    if wells.name(well) in ("E10", "NW20", "S30"):
        x, y = wells.points[well]
        print(f"{wells.name(well)},{x:g},{y:g},{START + timedelta(seconds=time)},{rng.normal(head, 0.003):.3f}")
