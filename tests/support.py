"""What the tests share: ways to run the command line, and a linear-Gaussian problem with its closed forms."""

import contextlib
import io
import itertools
import json
import logging
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import torch

from dinoed import DenseSolution, MaternPrior, Problem, Surrogate
from dinoed.cli import main
from dinoed.numerics.geometry.mesh import unit_mesh
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.networks.network import Network
from dinoed.surrogate.networks.settings import NetworkSettings

REPOSITORY = Path(__file__).parents[1]
SMALL = [
    *("mesh.cells=6", "data.train=32", "data.validation=8", "data.test=8", "data.basis=8", "accuracy.cases=3"),
    *("trainer.steps=20", "network.width=48", "network.depth=2", "executor.workers=1", "design.budget=3"),
    *("design.samples=8", "design.verify_samples=4", "design.random_designs=10", "design.hippylib_cases=0"),
    *("design.eig_outer=32", "design.eig_inner=64", "design.race_samples=16"),
    *("design.verify_draws=256", "design.pde_draws=256"),
]
QUICK_DESIGN = {"samples": 8, "verify_samples": 4, "random_designs": 4, "eig_outer": 0, "race_samples": 16}
QUICK_DESIGN |= {"verify_draws": 256, "pde_draws": 256}


class Cli:
    """Runs dinoed on one root folder. A later override replaces an earlier one of the same key."""

    def __init__(self, root, defaults):
        self.root, self.defaults, self._count = root, defaults, itertools.count()

    def arguments(self, command, *overrides):
        merged = {item.partition("=")[0]: item for item in (f"paths.root={self.root}", *self.defaults, *overrides)}
        return [command, *merged.values()]

    def run(self, command, *overrides):
        """In this process. Returns the exit status, and keeps what was printed in `.output` and `.errors`."""
        output, errors, status = io.StringIO(), io.StringIO(), 0
        logging.getLogger("dinoed").handlers.clear()
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
            try:
                main(self.arguments(command, *overrides))
            except SystemExit as stop:
                status = stop.code
        logging.getLogger("dinoed").handlers.clear()
        logging.getLogger("dinoed").propagate = True
        self.output, self.errors = output.getvalue(), errors.getvalue()
        return status

    def result(self, command, name, *overrides):
        self.out = self.root / f"out{next(self._count)}"
        assert self.run(command, f"paths.out={self.out}", *overrides) == 0, self.errors
        return json.loads((self.out / name).read_text()) if name else None

    def train(self, *overrides):
        return self.result("train", "metrics.json", *overrides)

    def design(self, *overrides):
        return self.result("design", "design.json", *overrides)

    def infer(self, *overrides):
        return self.result("infer", "posterior.json", *overrides)

    def refusal(self, command, *overrides):
        """The message of a command that must fail in a line or two."""
        assert self.run(command, *overrides) == 1
        message = self.errors[self.errors.index("error: ") :]
        assert len(message.splitlines()) <= 2
        return message

    def start(self, command, *overrides):
        """As a process of its own."""
        command = [sys.executable, "-m", "dinoed", *self.arguments(command, *overrides)]
        with (self.root / f"log{next(self._count)}").open("w") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.root, start_new_session=True)
        process.log = Path(log.name)
        return process

    def query(self, sql):
        with contextlib.closing(sqlite3.connect(self.root / "outputs/mlflow/mlflow.db", timeout=30)) as store:
            return store.execute(sql).fetchall()

    def statuses(self):
        return sorted(status for (status,) in self.query("SELECT status FROM runs"))


def finish(process):
    try:
        assert process.wait(400) == 0, process.log.read_text()
    finally:
        kill(process)
    return process.log.read_text()


def kill(process):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        if process.poll() is not None or time.monotonic() > deadline:
            kill(process)
            raise AssertionError(f"it ended or hung first: {getattr(process, 'log', None) and process.log.read_text()}")
        time.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def write_measurements(path, points, values):
    header = ",".join([*"xyz"[: np.shape(points)[1]], "value"])
    np.savetxt(path, np.column_stack([points, values]), delimiter=",", header=header, comments="")
    return path


class Linear:
    """F(m) = J m + 1 with a Matérn prior on 25 nodes, and an exact surrogate of it."""

    def __init__(self, candidates=9, seed=0):
        rng, self.mesh = np.random.default_rng(seed), unit_mesh(2, 4)
        self.prior = MaternPrior.from_coefficients(self.mesh, 0.3, 3.0, mean=0.5)
        self.points = rng.random((candidates, 2))
        self.jacobian = self.mesh.interpolation(self.points).toarray() * rng.uniform(0.2, 1.0, (candidates, 1))
        inverse = np.linalg.inv(self.prior.operator.toarray())
        self.mass = self.prior.mass.toarray()
        self.covariance = inverse @ self.mass @ inverse
        self.problem = Problem.from_model(self, self.prior, self.points)

    def solve(self, parameter):
        return DenseSolution(self.jacobian @ parameter + 1.0, self.jacobian)

    def surrogate(self):
        """tanh is linear to 1e-9 at this scale."""
        root, (count, size) = np.linalg.cholesky(self.covariance), self.jacobian.shape
        network = Network(NetworkSettings(width=size, depth=1, activation="tanh"), size, count).double()
        with torch.no_grad():
            for layer, weight in (
                (network.layers[0].linear, 1e-5 * np.eye(size)),
                (network.head, 1e5 * self.jacobian @ root),
            ):
                layer.weight.copy_(torch.tensor(weight))
                layer.bias.zero_()
        inputs = InputBasis(root, np.linalg.inv(root).T, np.empty(0))
        outputs = OutputBasis(self.solve(self.prior.mean).values, np.eye(count), np.empty(0))
        identity = {"identity": self.problem.identity, "description": "linear"}
        return Surrogate(network, self.prior.mean, inputs, outputs, identity)

    def posterior_covariance(self, sensors, noise):
        rows = self.jacobian[list(sensors)]
        return np.linalg.inv(
            np.linalg.inv(self.covariance) + rows.T @ np.linalg.solve(noise[np.ix_(sensors, sensors)], rows)
        )

    def posterior_mean(self, sensors, noise, values):
        misfit = np.linalg.solve(noise[np.ix_(sensors, sensors)], values - self.solve(self.prior.mean).values[sensors])
        return self.prior.mean + self.posterior_covariance(sensors, noise) @ self.jacobian[sensors].T @ misfit

    def criteria(self, sensors, noise, weight=None):
        """From the dense posterior covariance in parameter space, which the product never forms."""
        posterior = self.posterior_covariance(sensors, noise)
        ratio = np.linalg.solve(self.covariance, posterior)
        return {
            "A": len(ratio) - np.trace(ratio),
            "D": -np.linalg.slogdet(ratio)[1],
            "A_trace": np.trace((self.mass if weight is None else weight) @ (self.covariance - posterior)),
        }
