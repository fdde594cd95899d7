"""Our multifrontal solver against the libraries, on one Newton matrix and 128 right-hand sides."""

import importlib.util
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from benchmarks.tools import configured, rounded, table


def _banded(matrix: sparse.csr_array) -> Callable:
    entries = matrix.tocoo()
    width = int(np.abs(entries.row - entries.col).max())
    bands = np.zeros((3 * width + 1, matrix.shape[0]), order="F")
    bands[2 * width + entries.row - entries.col, entries.col] = entries.data
    factors, pivots, _ = lapack.dgbtrf(bands, width, width, overwrite_ab=True)
    return lambda rhs: lapack.dgbtrs(factors, width, width, rhs, pivots)[0]


def _superlu(matrix: sparse.csr_array) -> Callable:
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve


def _pardiso(matrix: sparse.csr_array) -> Callable:
    import pypardiso

    solver, matrix = pypardiso.PyPardisoSolver(), sparse.csr_matrix(matrix)
    solver.factorize(matrix)
    return partial(solver.solve, matrix)


def run(root: Path) -> str:
    rows = []
    for name in ("cdr2d", "cdr3d"):
        problem = configured(root, [f"problem={name}"])[1].problem
        model, solution = problem.model, problem.model.solve(problem.prior.mean)
        matrix = model.system.matrix(model.state_derivative(solution.state, solution._coefficient))
        rhs = np.random.default_rng(0).standard_normal((matrix.shape[0], 128))
        solvers = {
            "Ours": lambda m, model=model: model.solver.factorise(m.data).solve,
            "SuperLU": _superlu,
            "LAPACK banded": _banded,
        }
        for label, factorise in (
            solvers | ({"PARDISO": _pardiso} if importlib.util.find_spec("pypardiso") else {})
        ).items():
            times = []
            for _ in range(9 if name == "cdr2d" else 2):
                start, solve, middle = time.perf_counter(), factorise(matrix), time.perf_counter()
                answer = solve(rhs)
                times.append((middle - start, time.perf_counter() - middle))
            assert np.linalg.norm(matrix @ answer - rhs) < 1e-8 * np.linalg.norm(rhs)
            rows.append([f"`{name}`", label, *(rounded(1e3 * seconds) for seconds in np.min(times, axis=0))])
    return table(["Problem", "Solver", "Factorisation (ms)", "128 solves (ms)"], rows)
