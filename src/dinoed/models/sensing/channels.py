"""Channels: the numbers that the design stage works with in place of the readings.

Where each candidate has one reading, that is its channel. A series is whitened and turned so that a few leading
combinations hold all that the field can do to it; the rest is noise alone and is dropped. So a logger with a hundred
readings adds only a few rows to a MAP solve. Every candidate gets the same number of channels, which lets designs be
solved in batches; one with fewer readings is padded with channels that see nothing.

With no samples to tell what may be dropped, every reading is a channel, and all candidates share their padding.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.models.sensing.noise import Noise

KEPT_WHOLE = 8  # readings; a series no longer than this loses nothing
DROPPED = 1e-3  # the signal variance that a series may lose: in units of its noise, or of its signal if that is less
ABSENT = -1


@dataclass(frozen=True, eq=False)
class Measured:
    """Distinct readings whose values are known."""

    readings: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    values: Array = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.readings)


@dataclass(frozen=True, eq=False)
class Channels:
    noise: Noise
    table: Indices  # (candidates, p): each one's channels that are not measured yet; only a measured one has ABSENT
    measured: Measured = field(default_factory=Measured)  # channels, which are part of every design
    matrix: sparse.csr_array | None = None  # (channels, outputs); None where they are the same
    watched: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # forecasts: of no candidate, and not noisy
    padding: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # that several rows of the table share
    again: Indices | None = None  # (times, candidates): the channel of a candidate's second use, its third, and so on

    @classmethod
    def plain(cls, noise: Noise) -> "Channels":
        """One reading per candidate, and none measured."""
        return cls(noise, np.arange(len(noise.std))[:, None])

    def of(self, designs: Sequence[Sequence[int]] | Indices) -> Indices:
        """The channels (D, k) of designs of one size, which have the same measured sensors in the same places."""
        sensors = np.asarray(designs, dtype=np.intp).reshape(len(designs), -1)
        uses = np.tril(sensors[:, :, None] == sensors[:, None], -1).sum(axis=2) if self.again is not None else 0
        own = self._of_use(sensors, uses).reshape(len(designs), -1)
        own = own[:, own[0] != ABSENT]
        if len(self.padding):
            own = self._least_padded(own)
        return np.hstack([np.tile(self.measured.readings, (len(designs), 1)), own])

    def added(self, design: Sequence[int], options: Indices) -> Indices:
        """The channels (O, p) that each option would add to the design."""
        uses = (options[:, None] == np.array(design, dtype=np.intp)).sum(axis=1) if self.again is not None else 0
        return self._of_use(options, uses)

    def _of_use(self, sensors: Indices, earlier_uses: Indices | int) -> Indices:
        if self.again is None:
            return self.table[sensors]
        return np.vstack([self.table.T, self.again])[earlier_uses, sensors][..., None]

    def repeated(self, times: int, owner: Indices, std: Array) -> "Channels":
        """With so many more copies of each reading, of independent noises `std`. Each candidate has one reading."""
        matrix = sparse.csr_array(sparse.vstack([sparse.eye_array(len(owner))] * (1 + times)))
        again = len(owner) * np.arange(1, 1 + times)[:, None] + np.argsort(owner)
        return replace(self, noise=Noise(np.append(self.noise.std, np.tile(std, times))), matrix=matrix, again=again)

    def _least_padded(self, designs: Indices) -> Indices:
        """Each padded only to the length of the longest, and with no channel twice."""
        kept = [design[~np.isin(design, self.padding)] for design in designs]
        longest = max(map(len, kept))
        return np.array([np.concatenate([design, self.padding[: longest - len(design)]]) for design in kept])

    def project(self, table: Array) -> Array:
        """From (N, readings, …) to (N, channels, …)."""
        if self.matrix is None:
            return table
        by_reading = np.moveaxis(table, 1, 0)
        projected = self.matrix @ by_reading.reshape(len(by_reading), -1)
        return np.moveaxis(projected.reshape(-1, *by_reading.shape[1:]), 0, 1).astype(table.dtype, order="C")

    def watching(self, watched: Indices, outputs: int) -> "Channels":
        """With a channel for each of these outputs of the model. Those beyond the readings get a noise of 1."""
        readings = len(self.noise.std) if self.matrix is None else self.matrix.shape[1]
        if self.matrix is None and outputs == readings:
            return replace(self, watched=watched)
        if self.matrix is None:
            return replace(self, noise=self.noise.padded(outputs - readings), watched=watched)
        padded = sparse.hstack([self.matrix, sparse.csr_array((self.matrix.shape[0], outputs - readings))])
        matrix = sparse.csr_array(sparse.vstack([padded, sparse.eye_array(outputs, format="csr")[watched]]))
        channels = self.matrix.shape[0] + np.arange(len(watched))
        return replace(self, noise=self.noise.padded(len(watched)), matrix=matrix, watched=channels)

    def noisy(self, values: Array, rng: np.random.Generator) -> Array:
        """Data for noise-free values (count, channels). What is measured stays as it was measured."""
        draws, known = self.noise.draw(rng, len(values)), self.measured
        if known:
            draws = self.noise.condition(draws, known.readings, known.values - values[:, known.readings])
        return values + draws

    def total(self, per_channel: Array) -> Array:
        """For each candidate, the sum of these numbers over its channels that are not measured yet."""
        return np.where(self.table == ABSENT, 0.0, per_channel[self.table]).sum(axis=1)

    def worst(self, per_channel: Array) -> Array:
        """Likewise, the largest."""
        return np.where(self.table == ABSENT, 0.0, per_channel[self.table]).max(axis=1)


@dataclass(eq=False)
class _Series:
    """The measured or the unmeasured part of one candidate's readings."""

    candidate: int
    is_measured: bool
    readings: Indices
    whitener: Array  # (its length, len(readings)); the unmeasured part is whitened given the measured one

    def __post_init__(self) -> None:
        self._slopes = np.zeros((len(self.whitener),) * 2)
        self._values: list[Array] = []

    def observe(self, batch: Mapping[str, Array]) -> None:
        if "jacobian" in batch:
            slopes = self.whitener @ batch["jacobian"][:, self.readings]
            self._slopes += np.tensordot(slopes, slopes, axes=([0, 2], [0, 2]))
        self._values.append(batch["values"][:, self.readings] @ self.whitener.T)

    def directions(self) -> tuple[Array, int]:
        """Its combinations of readings, the most telling first, and how many of them are needed."""
        length = len(self.whitener)
        values = np.concatenate(self._values)
        values = values - values.mean(axis=0)
        signal, turn = np.linalg.eigh((self._slopes + values.T @ values) / (2 * len(values)))
        needed = int((np.cumsum(signal) > DROPPED * min(1.0, signal.sum())).sum())
        return turn[:, ::-1].T @ self.whitener, max(needed, min(length, KEPT_WHOLE))


def _split(owner: Indices, noise: Noise, measured: Measured) -> list[_Series]:
    known = np.isin(np.arange(len(owner)), measured.readings)
    order = np.lexsort((~known, owner))
    parts = []
    for readings in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1):
        candidate, count, whitener = int(owner[readings[0]]), known[readings].sum(), noise.whitener(readings)
        if count:
            parts.append(_Series(candidate, True, readings[:count], whitener[:count, :count]))
        if count < len(readings):
            parts.append(_Series(candidate, False, readings, whitener[count:]))
    return parts


def _one_each(owner: Indices, noise: Noise, measured: Measured) -> Channels:
    table = np.argsort(owner)[:, None]
    table[owner[measured.readings]] = ABSENT
    return Channels(noise, table, measured)


def _every_reading(owner: Indices, noise: Noise, measured: Measured) -> Channels:
    """The readings as they are, and after them as much padding as one design can need beside another."""
    unmeasured = np.setdiff1d(np.arange(len(owner)), measured.readings)
    lengths = np.bincount(owner[unmeasured], minlength=owner.max() + 1)
    width = max(lengths.max(), 1)
    spare = min((width - lengths).sum(), max(width, (lengths - lengths.min()).sum()))
    beyond = np.arange(width) - lengths[:, None]
    table = len(owner) + beyond
    table[beyond < 0] = unmeasured[np.argsort(owner[unmeasured], kind="stable")]
    matrix = sparse.eye_array(len(owner) + spare, len(owner), format="csr")
    return Channels(noise.padded(spare), table, measured, matrix, padding=len(owner) + np.arange(spare))


def find_channels(owner: Indices, noise: Noise, measured: Measured, samples: Iterable[Mapping[str, Array]]) -> Channels:
    """`owner` gives each reading's candidate. `samples` are batches of `values`, and any `jacobian` for C = I."""
    candidates = int(owner.max()) + 1
    if candidates == len(owner):
        return _one_each(owner, noise, measured)
    batches = iter(samples)
    if (first := next(batches, None)) is None:
        return _every_reading(owner, noise, measured)
    parts = _split(owner, noise, measured)
    for batch in chain([first], batches):
        for part in parts:
            part.observe(batch)
    found = [part.directions() for part in parts]
    width = max((needed for part, (_, needed) in zip(parts, found, strict=True) if not part.is_measured), default=1)

    table, count = np.full((candidates, width), ABSENT), 0
    known: list[int] = []
    blocks = []
    for part, (directions, needed) in zip(parts, found, strict=True):
        size = needed if part.is_measured else width
        if part.is_measured:
            known += range(count, count + size)
        else:
            table[part.candidate] = range(count, count + size)
        rows, columns = np.indices(directions[:size].shape)
        entries = directions[:size].ravel(), (rows.ravel(), part.readings[columns.ravel()])
        blocks.append(sparse.csr_array(entries, shape=(size, len(owner))))
        count += size
    matrix = sparse.csr_array(sparse.vstack(blocks))

    channel_noise = Noise(np.ones(count))
    if noise.couples(owner):
        every = np.arange(len(owner))
        covariance = matrix @ (matrix @ noise.block(every, every)).T
        np.fill_diagonal(covariance, 1.0)  # which the padding lacks
        channel_noise = Noise(np.ones(count), covariance)
    values = matrix[known][:, measured.readings] @ measured.values if known else np.empty(0)
    return Channels(channel_noise, table, Measured(np.array(known, dtype=np.intp), values), matrix)
