"""The rate of the compiled weighing on one thread, beside NumPy's for plain exponentials and torch's for a softmax."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import torch

from benchmarks.tools import table
from dinoed.inference.nested.weighing import KEPT_FOR_OPTIONS, OPTIONS_AT_ONCE, weigh

POOL, TRUTHS, REPEATS = 32768, 1024, 5


def _nanoseconds(work: Callable[[], object], count: int) -> str:
    """For each of `count` items, in the best of several turns."""
    seconds = []
    for _ in range(REPEATS + 1):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return f"{1e9 * min(seconds) / count:.2f}"


@mock.patch.dict(os.environ, OMP_NUM_THREADS="1")
def run(root: Path) -> str:
    rng, even = np.random.default_rng(0), np.full(POOL, -np.log(POOL))
    pool, truths = rng.standard_normal((POOL, 3)), rng.standard_normal((TRUTHS, 3))
    slopes = rng.standard_normal((3, 4 + OPTIONS_AT_ONCE))
    signals, data = (pool @ slopes).astype(np.float32), truths @ slopes + rng.standard_normal((TRUTHS, len(slopes.T)))
    base, options = (signals[:, :4].copy(), even, data[:, :4]), (signals[:, 4:, None].copy(), data[:, 4:, None])
    clouds, exponents = weigh(*base, most=KEPT_FOR_OPTIONS), -rng.random(8192, np.float32)
    pairs, triples = POOL * TRUTHS, np.count_nonzero(clouds.shares) * OPTIONS_AT_ONCE
    tensors, room = (torch.tensor(base[2]).float(), torch.tensor(base[0])), np.empty_like(exponents)
    cases = {
        "NumPy's `exp`, in single precision": (lambda: [np.exp(exponents, out=room) for _ in range(1024)], 2**23),
        "Weighing by torch": (
            lambda: [(-(torch.cdist(some, tensors[1]) ** 2) / 2).softmax(1) for some in tensors[0].split(32)],
            pairs,
        ),
        "Weighing the whole pool": (lambda: weigh(*base, most=KEPT_FOR_OPTIONS), pairs),
        "The same, until there are enough": (
            lambda: weigh(*base, most=KEPT_FOR_OPTIONS, enough=KEPT_FOR_OPTIONS),
            pairs,
        ),
        "Candidates, for information": (lambda: clouds.with_options(*options, pool[:, :0], truths[:, :0]), triples),
        "Candidates, for a forecast": (lambda: clouds.with_options(*options, pool[:, :1], truths[:, :1]), triples),
    }
    return table(["", "Nanoseconds each"], [[name, _nanoseconds(*case)] for name, case in cases.items()])
