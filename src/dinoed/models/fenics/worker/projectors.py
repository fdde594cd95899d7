"""hIPPYflow's own projectors, run on the loaded model."""

from __future__ import annotations

import sys
import tempfile
from typing import Any

import hippylib as hp
import numpy as np

from .model import InputError, loaded, prior_draw, solve


def compute(
    kind: str, observation: int, rank: int, oversampling: int, samples: int, seed: int, path: str | None
) -> dict[str, Any]:
    """The vectors and eigenvalues of the active subspace ("as"), the KLE ("kle") or the POD ("pod")."""
    if path:
        sys.path.append(path)
    hp.parRandom = type(hp.parRandom)(seed=1 + seed % 2**30)  # before the import, which may bind the name
    try:
        import hippyflow as hf
    except ImportError as error:
        raise InputError(f"hIPPYflow cannot be imported ({error}). Set backend.hippyflow to its folder.") from error

    for projector in (hf.ActiveSubspaceProjector, hf.KLEProjector, hf.PODProjector):
        vars(sys.modules[projector.__module__])["spectrum_plot"] = lambda *_, **__: None  # its plots may need LaTeX
    observable = hf.LinearStateObservable(loaded.pde, loaded.observations[observation])
    solve(observation, loaded.prior.mean.get_local())
    loaded.pde.setLinearizationPoint(loaded.point, True)  # release 0.2.0 takes its vectors' sizes from there
    with tempfile.TemporaryDirectory() as scratch:

        def configure(options: Any, **values: Any) -> Any:
            shared = {"rank": rank, "oversampling": oversampling, "verbose": False, "output_directory": scratch + "/"}
            for key, value in {**shared, **values}.items():
                if key in options.data:
                    options[key] = value
            return options

        if kind == "as":
            options = configure(
                hf.ActiveSubspaceParameterList(),
                samples_per_process=samples,
                serialized_sampling=True,
                ms_given=True,
                save_and_plot=False,
            )
            projector = hf.ActiveSubspaceProjector(observable, loaded.prior, parameters=options)
            projector.ms = [prior_draw() for _ in range(samples)]  # release 0.2.0 loops for ever on draws of its own
            projector.zs = [None] * samples
            projector.construct_input_subspace()
            vectors, spectrum = projector.V_GN, projector.d_GN
        elif kind == "kle":
            projector = hf.KLEProjector(loaded.prior, parameters=configure(hf.KLEParameterList(), save_and_plot=False))
            projector.construct_input_subspace()
            vectors, spectrum = projector.V_KLE, projector.d_KLE
        else:
            options = configure(hf.PODParameterList(), sample_per_process=samples)
            projector = hf.PODProjector(observable, loaded.prior, collective=hf.NullCollective(), parameters=options)
            projector.construct_subspace()
            vectors, spectrum = projector.U_MV, projector.d
    return {"vectors": np.array([vectors[i].get_local() for i in range(vectors.nvec())]).T, "spectrum": spectrum}
