"""Stands in for the field work: simulates noisy heads at the wells of a sensors.csv, and prints them as a table."""

import csv
import sys
from pathlib import Path

import numpy as np

import dinoed

problem, rng = dinoed.load_problem("site", Path(__file__).with_name("aquifer.yaml")), np.random.default_rng(2)
heads = problem.model.solve(problem.prior.mean + problem.prior.fluctuations(rng, 1)[:, 0]).values
table = csv.writer(sys.stdout, lineterminator="\n")
table.writerow(["name", "x", "y", "value"])
with open(sys.argv[1], encoding="utf-8-sig") as file:
    for well in csv.DictReader(file):
        value = heads[int(well["sensor"])] + rng.normal(scale=float(well["noise"]))
        table.writerow([well["name"], well["x"], well["y"], f"{value:.2f}"])
