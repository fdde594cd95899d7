"""The commands of docs/tutorials/site.md, as they stand there."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support import REPOSITORY

pytestmark = pytest.mark.slow


def test_the_tutorial(tmp_path):
    folder = shutil.copytree(
        REPOSITORY / "examples/aquifer", tmp_path / "aquifer", ignore=shutil.ignore_patterns("data", "outputs")
    )
    script = "".join(re.findall(r"```sh\n(.*?)```", (REPOSITORY / "docs/tutorials/site.md").read_text(), re.DOTALL))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", "-e", "-c", script], cwd=folder, env=environment, check=True)

    first, later = (json.loads((folder / "outputs" / name / "design.json").read_text()) for name in ("first", "next"))
    assert (len(first["sensors"]), first["warnings"]) == (6, [])
    assert pdist(first["coordinates"]).min() >= 500
    assert first["cost"] <= 60_000
    assert "W20" not in first["names"]
    assert first["baselines"]["random"]["beaten"] == 200
    with (folder / "outputs/heads.csv").open() as file:
        heads = [float(row["value"]) for row in csv.DictReader(file)]
    np.testing.assert_allclose(
        json.loads((folder / "outputs/posterior/posterior.json").read_text())["predicted"], heads, atol=0.2
    )
    assert (later["installed"], len(later["sensors"]), later["warnings"]) == (first["sensors"], 3, [])
    assert later["next_batch"]["surrogate"]["holds"]
