"""A criterion of your own: dinoed design design.criterion=examples/python/weakest_direction.py"""

import dinoed


class WeakestDirection(dinoed.Criterion):
    """Favours designs in which no sensor repeats what the others say."""

    name = "weakest"
    meaning = "log(1 + λ) in the direction that the data tell least about"

    def value(self, cases):
        return cases.eigenvalues[:, -1].log1p()


def build():
    return WeakestDirection()
