"""What one run of the user's simulation, as it is, shows of it. MODFLOW itself reads all the numbers."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.models.modflow.library import Live, started


def colours_of(pattern: sparse.csr_array) -> Indices:
    """A colour for each column, so that no row has two of one colour."""
    rivals, colours = sparse.csr_array(pattern.T @ pattern), np.full(pattern.shape[1], -1)
    for column, (first, last) in enumerate(itertools.pairwise(rivals.indptr.tolist())):
        taken = set(colours[rivals.indices[first:last]].tolist())
        colours[column] = next(colour for colour in itertools.count() if colour not in taken)
    return colours


def _packages(live: Live, model: str) -> dict[str, str]:
    """The type of each package that exchanges water with the cells, by its name."""
    addresses = [address.split("/") for address in live.library.get_input_var_names()]
    names = sorted(parts[1] for parts in addresses if parts[0] == model and parts[2:] == ["SIMVALS"])
    return {name: str(live.library.get_value(f"{model}/{name}/PACKAGE_TYPE")[0])[:3] for name in names}


def _as_read(live: Live) -> dict[str, Array]:
    starts, columns = live["SLN_1/IA"] - 1, live["SLN_1/JA"] - 1
    arrays = {"K": live["~/NPF/K11"].copy()}
    arrays |= {name: live[f"~/NPF/{name}"].copy() for name in ("K22", "K33") if live[f"~/NPF/I{name}"][0]}
    return arrays | {
        "starts": starts,
        "columns": columns,
        "colours": colours_of(sparse.csr_array((np.ones(len(columns)), columns.copy(), starts.copy()))),
        "initial": live.heads[live.cells].copy(),
        "floor": np.where(live["~/NPF/ICELLTYPE"] != 0, live["~/DIS/BOT"], -np.inf),
    }


def survey(library: Path, model: str) -> tuple[dict[str, Array], dict[str, Any]]:
    """Arrays over the model's active cells, its solver's equations and its time steps; and the rest.

    A cell is dry if its head is at `floor` or below, which never happens to a confined one.
    """
    with started(library, model) as live:
        arrays, packages = _as_read(live), _packages(live, model)
        reached = np.zeros((len(packages), len(arrays["K"])), dtype=bool)
        ends, steady, dry = [], [], np.zeros(len(arrays["K"]), dtype=bool)
        for _ in live.steps():
            with live.solving({}):
                live.converge()
            ends.append(live["TDIS/TOTIM"][0])
            steady.append(live["~/ISS"][0] != 0)
            dry |= (live.status[live.cells] == 0) | (live.heads[live.cells] <= arrays["floor"])
            for row, cells in zip(reached, map(live.package_cells, packages), strict=True):
                row[cells[cells >= 0]] = True
        arrays |= {"ends": np.array(ends), "steady": np.array(steady), "dry": dry, "reached": reached}
        arrays["period_ends"] = arrays["ends"][np.cumsum(live["TDIS/NSTP"]) - 1]
        return arrays, {"packages": packages, "first": live.cells.start}
