"""Whether Laplace's posterior will do, for models whose posterior is known, and what it costs to find out."""

import numpy as np
import pytest
from mcmc_models import Formula

from dinoed.inference.laplace.precision import precision_warning
from dinoed.inference.posterior.adequacy import why_laplace_fails
from dinoed.models.sensing.noise import Noise
from dinoed.surrogate.samples.tally import LimitReachedError, Tally


class Counted(Formula):
    solves = 0

    def solve(self, parameter):
        self.solves += 1
        return super().solve(parameter)


def counted(function):
    model = Counted(function, 2)
    model.solves = 0
    return model


def fault(model, tally):
    return why_laplace_fails(model.problem, tally, np.arange(1), np.ones(1), Noise(np.full(1, 0.02)), 0)


def line(x):
    return x[..., :1] + x[..., 1:]


def ring(x):
    return (x[..., :1] - 0.1) ** 2 + x[..., 1:] ** 2


def two_roots(x):
    return (x[..., :1] - 0.1) ** 2


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (line, None),
        (ring, "does not hold, since the model is too far from linear over it"),
        (two_roots, "misses a second mode"),
    ],
)
def test_the_fault_is_named_and_every_solve_is_counted(function, expected):
    model, tally = counted(function), Tally()
    assert fault(model, tally) == expected
    assert tally.solves == model.solves


@pytest.mark.parametrize("share", [0.0, 0.02, 0.2, 0.6, 0.99])
def test_no_solve_is_made_beyond_the_limit(share):
    model, whole = counted(two_roots), Tally()
    fault(model, whole)
    model.solves, tally = 0, Tally(most=int(share * whole.solves))
    with pytest.raises(LimitReachedError):
        fault(model, tally)
    assert model.solves == tally.solves == tally.most


def test_the_test_of_precision_keeps_the_limit():
    model, tally = counted(line), Tally(most=14)
    assert precision_warning(model.problem, np.ones(1), tally) is None
    assert model.solves == tally.solves == 10
    with pytest.raises(LimitReachedError):
        precision_warning(model.problem, np.ones(1), tally)
    assert model.solves == 14
