"""The chains as a NetCDF file in ArviZ's layout, for `arviz.from_netcdf`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.files.archive.npz import FORMAT_VERSIONS, atomic
from dinoed.inference.mcmc.kernel import SURROGATE
from dinoed.inference.mcmc.outcome import Outcome


def _write_group(group: Any, variables: dict[str, Array], axes: dict[str, tuple[str, Array]]) -> None:
    """`axes` has the name and the labels of the third axis, for the variables with one."""
    import h5py

    chains, draws = next(iter(variables.values())).shape[:2]
    for name, labels in [("chain", np.arange(chains)), ("draw", np.arange(draws)), *axes.values()]:
        group.dimensions[name] = len(labels)
        text = labels.dtype == object
        group.create_variable(name, (name,), h5py.string_dtype() if text else labels.dtype, data=labels)
    for name, array in variables.items():
        dimensions = ("chain", "draw", axes[name][0]) if name in axes else ("chain", "draw")
        variable = group.create_variable(name, dimensions, data=array.astype(np.int8) if array.dtype == bool else array)
        if array.dtype == bool:
            variable.attrs["dtype"] = "bool"  # xarray's mark, since NetCDF has no such type
    group.attrs["inference_library"] = "dinoed"


def write_chains(path: Path, outcome: Outcome, forecasts: Sequence[str]) -> None:
    import h5netcdf

    draws = outcome.draws
    posterior = {name: draws[name] for name in ("parameter", "residual", "misfit")}
    axes = {"parameter": ("node", outcome.parameters), "residual": ("measurement", outcome.measurements)}
    if forecasts:
        posterior["forecast"] = draws["forecast"]
        axes["forecast"] = "name", np.array(forecasts, dtype=object)
    if outcome.scalars:
        posterior["scalar"] = np.stack(list(outcome.scalars.values()), axis=2)
        axes["scalar"] = "scalar_name", np.array(list(outcome.scalars), dtype=object)
    statistics = {
        "accepted": draws["accepted"],
        "diverging": draws["diverged"],
        "n_steps": draws["steps"],
        "step_size": draws["size"],
        "by_surrogate": draws["kind"] == SURROGATE,
        "failed_solves": draws["failed"],
        "mode": draws["home"],
    }
    with atomic(path) as scratch, h5netcdf.File(scratch, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSIONS["result"]
        _write_group(file.create_group("posterior"), posterior, axes)
        _write_group(file.create_group("sample_stats"), statistics, {})
        if (pointwise := outcome.log_likelihood) is not None:
            every = {"value": ("measurement", np.arange(pointwise.shape[2]))}
            _write_group(file.create_group("log_likelihood"), {"value": pointwise}, every)
