"""A run's posterior means beside the published ones: python compare.py outputs/posterior.json"""

import json
import sys
from pathlib import Path

import numpy as np

forecasts = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["forecasts"]
_, published, two_sigma = np.loadtxt(Path(__file__).with_name("published-means.csv"), delimiter=",", skiprows=1).T
found = [forecasts[f"theta_{k}"]["after"] for k in range(len(published))]
means = np.array([each["mean"] for each in found])
errors = np.hypot([each["mean_error"] for each in found], two_sigma / 2)
gaps, relative = (means - published) / errors, np.abs(means / published - 1)

print(" k       found   published   gap in errors   Pareto k")
for k, each in enumerate(found):
    print(f"{k:2} {means[k]:11.6g} {published[k]:11.6g} {gaps[k]:15.1f} {each.get('pareto_k') or np.nan:10.2f}")
print(f"The median error is {np.median(relative):.2%}, and {(relative > 0.1).sum()} means are off by over 10 %.")
print(f"{(abs(gaps) <= 2).sum()} are within two Monte Carlo errors, and {(abs(gaps) <= 3).sum()} within three.")
