"""`make bench`. Run it on a quiet machine. A finished part is not run again until its file is deleted."""

import argparse
import os
from pathlib import Path

from dinoed.resources import limit_threads

PAPER = ["diffusion", "cdr2d", "cdr3d"]
PARTS = {  # with the problems that each runs on
    "wall_time": [
        "diffusion",
        "cdr2d",
        "freyberg",
        "decay",
        "michaelis_menten",
        "leak",
        "leak-in-stages",
        "plume",
        "wood-river",
    ],
    "weighing": [],
    "judge": [],
    "against_hippylib": PAPER,
    "shortlist": PAPER,
    "few_samples": [],
    "helmholtz": [],
    "one_field": [],
    "large_mesh": [],
    "scaling": [],
    "solvers": [],
    "velocity": [],
    "transient": [],
    "mcmc": PAPER,
    "forecasts": [],
    "fresh": PAPER,
    "any_model": ["huan-marzouk", "pharmacokinetics", "epanet"],
    "table_of_runs": [],
    "location_finding": [],
    "leak": [],
    "modflow": ["freyberg", "large"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--root", type=Path, default=Path("outputs/bench"))
    options = parser.parse_args()
    options.root.mkdir(parents=True, exist_ok=True)
    os.environ["MKL_NUM_THREADS"] = "1"
    for part in options.parts:
        run = __import__(f"benchmarks.{part}", fromlist=["run"]).run
        limit_threads(1)
        for problem in [[name] for name in options.problems or PARTS[part]] if PARTS[part] else [[]]:
            path = options.root / f"{'-'.join([part, *problem])}.md"
            if not path.exists():
                path.write_text(run(options.root.absolute(), *problem), encoding="utf-8")
            print(f"## {path.stem}\n\n{path.read_text(encoding='utf-8')}", flush=True)


if __name__ == "__main__":
    main()
