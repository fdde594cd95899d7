"""Small PEST cases, written by pyEMU, and their first-order variances by plain linear algebra."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyemu

import dinoed

PARAMETERS = ["k1", "k2", "k3", "rch", "well", "ss", "k4"]
ADJUSTABLE = PARAMETERS[:5]
WEIGHTS = {"h1": 2.0, "h2": 4.0, "h3": 10.0, "q1": 0.1}
CANDIDATES = ["c1_0", "c1_1", "c2_0", "c3", "c4", "q2"]
FORECASTS = ["flux", "level"]
OBSERVATIONS = ["c1_0", "h1", "flux", "h2", "c1_1", "c2_0", "h3", "q1", "c3", "level", "c4", "q2"]
PRIOR_STD = np.array([0.5, 0.5, 1.0, 0.1, 50.0])  # a quarter of the range of the bounds


def control():
    """Three log parameters, two plain ones, one fixed and one tied."""
    pst = pyemu.Pst.from_par_obs_names(PARAMETERS, OBSERVATIONS)
    parameters = {
        "k1": ("log", 10.0, 1.0, 100.0),
        "k2": ("log", 1.0, 0.1, 10.0),
        "k3": ("log", 100.0, 1.0, 1e4),
        "rch": ("none", 1.0, 0.8, 1.2),
        "well": ("none", -200.0, -300.0, -100.0),
        "ss": ("fixed", 1e-5, 1e-6, 1e-4),
        "k4": ("tied", 30.0, 1.0, 100.0),
    }
    for name, entries in parameters.items():
        pst.parameter_data.loc[name, ["partrans", "parval1", "parlbnd", "parubnd"]] = entries
    pst.parameter_data.loc["k4", "partied"] = "k1"
    observations = pst.observation_data
    observations["weight"] = [WEIGHTS.get(name, 0.0) for name in observations.obsnme]
    observations["obgnme"] = ["flow" if name[0] == "q" else "head" for name in observations.obsnme]
    pst.pestpp_options["forecasts"] = ",".join(FORECASTS)
    return pst


def jacobian(rows=OBSERVATIONS, columns=ADJUSTABLE):
    values = np.random.default_rng(0).standard_normal((len(rows), len(columns)))
    values[:, list(columns).index("well")] /= 50
    return pyemu.Jco(values, list(rows), list(columns))


@functools.cache
def _plain_files(version):
    """pyEMU takes longer to write a case than most tests take to read it."""
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), control(), version=version)
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def write(folder, pst=None, jco=None, version=1):
    with warnings.catch_warnings(action="ignore"):
        if pst:
            pst.write(str(folder / "case.pst"), version=version)
        else:
            for name, content in _plain_files(version).items():
                (folder / name).write_bytes(content)
        (jco or jacobian()).to_binary(str(folder / "case.jcb"))
    return folder / "case.pst"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def load(path, **options):
    return dinoed.load_problem("pest", path, **options)


def warns(problem, text):
    return any(text in warning for warning in problem.warnings)


def rows_of(problem):
    return problem.whole_model.solve(problem.prior.mean).adjoint(np.eye(problem.outputs)).T


def covariance_of(problem):
    return problem.prior.covariance(np.eye(len(problem.prior.mean)))


def variance(forecast, covariance, rows=(), noise=()):
    """Of the forecast with this gradient, after measuring these rows of the Jacobian."""
    rows = np.reshape(rows, (-1, len(forecast)))
    shared = rows @ covariance @ forecast
    data = rows @ covariance @ rows.T + np.diag(np.square(noise))
    return forecast @ covariance @ forecast - shared @ np.linalg.solve(data, shared)


def variances(problem):
    """Each forecast's, under the prior and given the installed observations."""
    rows, covariance, installed = rows_of(problem), covariance_of(problem), list(problem.installed)
    noise = problem.candidates.noise[installed]
    return {
        forecast.name: (variance(row, covariance), variance(row, covariance, rows[installed], noise))
        for forecast, row in zip(problem.forecasts, rows[len(problem.readings) :], strict=True)
    }
