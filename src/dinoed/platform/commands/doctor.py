"""`dinoed doctor`."""

import platform
from importlib.metadata import version

from dinoed.errors import DinoedError
from dinoed.models.fenics.process import Worker, find_interpreter
from dinoed.platform.jobs.config import Job
from dinoed.resources import cores, gpu_count

_PROBES: tuple[tuple[str, str, dict[str, str], str], ...] = (
    ("NumPy", "doctor.version", {"module": "numpy"}, "install numpy<2 there"),
    ("DOLFIN", "doctor.version", {"module": "dolfin"}, "install legacy FEniCS 2019 (python3-dolfin), with numpy<2"),
    ("hIPPYlib", "doctor.version", {"module": "hippylib"}, "install hippylib==3.2.0 there"),
    ("A form", "doctor.compile_form", {}, "install g++, pkg-config and python3-dev, and keep torch's SymPy out"),
)


def run(job: Job) -> None:
    backend = job.config.backend
    print(f"dinoed {version('dinoed')} on Python {platform.python_version()}: {cores()} cores, {gpu_count()} GPUs")
    print(", ".join(f"{name} {version(name)}" for name in ("torch", "scikit-fem", "mlflow", "optuna", "distributed")))
    python = find_interpreter(backend.python, job.config.paths.root)
    if python is None and backend.name != "fenics":
        print("FEniCS is missing. It is optional; `make fenics` installs it, or set backend.python.")
        return
    worker, missing = Worker(python, backend.timeout), []
    print(f"FEniCS interpreter: {python} (Python {worker.python_version})")
    for name, function, arguments, remedy in _PROBES:
        try:
            print(f"  {name:10}{worker.call(function, **arguments)['version']}")
        except DinoedError as error:
            print(f"  {name:10}FAILED: {str(error).partition(' Run `')[0]}")
            missing.append(f"{name} failed: {remedy}")
    if missing:
        raise DinoedError(f"{missing[0]}. `make fenics` sets all of it up on Debian or Ubuntu.")
    try:
        found = worker.call("doctor.version", module="hippyflow", path=backend.hippyflow and str(backend.hippyflow))
    except DinoedError:
        found = {"version": "not importable; only its projectors need it (backend.hippyflow)"}
    print(f"  hIPPYflow {found['version']}\nThe FEniCS back end works.")
