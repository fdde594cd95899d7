"""The limits of one run. A run that resumes another has its own."""

import math

from dinoed.clock import Stopwatch
from dinoed.inference.mcmc.settings import InferenceSettings


class Budget:
    def __init__(self, settings: InferenceSettings) -> None:
        self._settings, self._watch = settings, Stopwatch()
        self.solves = 0

    def charge(self, solves: int) -> None:
        self.solves += solves

    @property
    def seconds_left(self) -> float:
        return 60 * self._settings.minutes - self._watch.wall

    @property
    def solves_left(self) -> float:
        return (self._settings.solves or math.inf) - self.solves

    @property
    def spent(self) -> str | None:
        """The key of the limit that is reached, if one is."""
        if self.solves_left <= 0:
            return "solves"
        return "minutes" if self.seconds_left <= 0 else None
