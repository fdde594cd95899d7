"""A wheel and a git install work outside the checkout."""

import json
import os
import subprocess
import sys

import pytest
from support import REPOSITORY, SMALL

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_run_from_an_install(tmp_path, source):
    def run(*command, **options):
        return subprocess.run(
            [sys.executable, *command], check=True, cwd=tmp_path, stdout=subprocess.PIPE, text=True, **options
        )

    if source == "wheel":
        run("-m", "build", "--no-isolation", "--outdir", "dist", REPOSITORY)
    elif not (REPOSITORY / ".git").exists():
        pytest.skip("not a git checkout")
    package = next(tmp_path.glob("dist/*.whl")) if source == "wheel" else f"git+{REPOSITORY.as_uri()}"
    run(
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        "site",
        package,
    )
    for extra in ("pyemu", "arviz"):  # an install with no extras lacks these
        (tmp_path / "site" / f"{extra}.py").write_text("raise ImportError('not installed')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    environment["NUMBA_DISABLE_JIT"] = "1"  # compiling takes longer
    assert run("-c", "import dinoed; print(dinoed.__file__)", env=environment).stdout.startswith(str(tmp_path))
    sizes = "mesh.cells=4", "run.first_samples=16", "run.first_steps=20", "run.minutes=0.001"
    run("site/bin/dinoed", "run", *SMALL, *sizes, "paths.out=out", env=environment)
    assert len(json.loads((tmp_path / "out/design.json").read_text())["sensors"]) == 3
