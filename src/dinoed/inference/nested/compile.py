"""Compiles the weighing's kernels, so that no design has to: `python -m dinoed.inference.nested.compile`."""

import numpy as np

from dinoed.inference.nested.weighing import Clouds, weigh


def compile_kernels() -> None:
    points = np.arange(4.0)[:, None]
    for scale in 1e3, 1.0:  # in double precision, and in single
        clouds = weigh(scale * points, np.zeros(4), points)
    clouds.moments(points, points, np.zeros(1, np.intp))
    clouds.with_options(points[..., None], points[..., None], points, points)
    Clouds.of_own_draws(points)


if __name__ == "__main__":
    compile_kernels()
