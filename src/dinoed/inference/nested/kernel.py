"""The compiled loops that turn a pool's log weights into the moments of posteriors. `weighing.py` calls them."""

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.numerics.linalg.compiled import vectorised

NOTHING = -1e30  # a log weight of no account. The loops assume that no number is infinite
_LEAST = np.float32(-40 / 64)  # for the polynomial. Smaller weights than exp(−40) count as that
_CHUNK = 32  # draws that are passed over at once, where their weights are small


@vectorised
def _exp(exponent: float) -> np.float32:
    """For exponents up to 0, to five digits. It is a power of a polynomial, so that loops over it use SIMD."""
    x = np.float32(exponent) * np.float32(1 / 64)
    x = x if x > _LEAST else _LEAST
    y = np.float32(1 / 24) + x * (np.float32(1 / 120) + x * np.float32(1 / 720))
    y = np.float32(1) + x * (np.float32(1) + x * (np.float32(0.5) + x * (np.float32(1 / 6) + x * y)))
    for _ in range(6):
        y *= y
    return y


@vectorised
def leave_out(log_weights: Array, ranges: Indices) -> None:
    for row in range(len(log_weights)):
        log_weights[row, ranges[row, 0] : ranges[row, 1]] = 2 * NOTHING


@vectorised
def _exponentiate(log_weights: Array, peak: float, weights: Array) -> float:
    """Fill in the weights relative to the peak, and return their sum."""
    total = np.float32(0)
    for draw in range(len(log_weights)):
        weights[draw] = _exp(log_weights[draw] - peak)
        total += weights[draw]
    return float(total)


@vectorised
def _thin(weights: Array, step: float, phase: float, kept: Array, kept_weights: Array) -> int:
    """Keep each draw that weighs a step or more, and one of the others for each step that they add up to.

    That is systematic sampling, which has no bias and needs no sort. Returns how many are kept.
    """
    count, carried = 0, np.float64(phase * step)
    for first in range(0, len(weights), _CHUNK):
        size, total = min(_CHUNK, len(weights) - first), np.float32(0)
        for draw in range(size):
            total += weights[np.uintp(first + draw)]
        if carried + total < step:
            carried += total
            continue
        for draw in range(size):
            weight = weights[np.uintp(first + draw)]
            if weight < step:
                carried += weight
                if carried < step:
                    continue
                carried -= step
            if count < len(kept):
                kept[count], kept_weights[count] = first + draw, max(weight, step)
                count += 1
    return count


@vectorised
def keep_draws(
    log_weights: Array, peaks: Array, firsts: Indices, phases: Array, kept: Array, shares: Array, evidence: Array
) -> None:
    """For each row of log weights: the draws that stand for its posterior, their shares, and its log evidence.

    Row t is of the pool's draws from firsts[t] on. Places in `shares` that are not needed stay 0.
    """
    weights = np.empty(log_weights.shape[1], np.float32)
    for row in range(len(log_weights)):
        total = _exponentiate(log_weights[row], peaks[row], weights)
        count = _thin(weights, total / (kept.shape[1] - 1), phases[row], kept[row], shares[row])
        evidence[row], kept_total = peaks[row] + np.log(total), 0.0
        for place in range(count):
            kept[row, place] += firsts[row]
            kept_total += shares[row, place]
        for place in range(count):
            shares[row, place] /= kept_total


@vectorised
def goal_moments(kept: Array, shares: Array, goals: Array, truths: Array, means: Array, squares: Array) -> None:
    """For each row, add up the posterior's mean and mean square of each goal's offset from the truth."""
    for row in range(len(kept)):
        for place in range(kept.shape[1]):
            share, draw = shares[row, place], np.uintp(kept[row, place])
            if share == 0:
                break
            for column in range(goals.shape[1]):
                offset = goals[draw, column] - truths[row, column]
                means[row, column] += share * offset
                squares[row, column] += share * offset * offset


@vectorised
def _weigh_options(kept: Array, shares: Array, signals: Array, data: Array, weights: Array, peaks: Array) -> None:
    """The weights (K, O) of one posterior's draws given each option's data, relative to their `peaks`.

    The loops index whole arrays, since taking a slice costs more than a short loop does.
    """
    count, options = weights.shape
    peaks[:] = NOTHING
    for place in range(count):
        draw, log_share = np.uintp(kept[place]), np.log(shares[place])
        for option in range(options):
            gap = data[0, option] - signals[draw, 0, option]
            weights[place, option] = log_share - np.float32(0.5) * gap * gap
        for reading in range(1, len(data)):
            for option in range(options):
                gap = data[reading, option] - signals[draw, reading, option]
                weights[place, option] -= np.float32(0.5) * gap * gap
        for option in range(options):
            weight, peak = weights[place, option], peaks[option]
            peaks[option] = weight if weight > peak else peak
    for place in range(count):
        for option in range(options):
            weights[place, option] -= peaks[option]
    flat = weights.reshape(-1)
    for at in range(len(flat)):
        flat[at] = _exp(flat[at])


@vectorised
def _carried(kept: Array, goals: Array, truth: Array) -> tuple[Array, float]:
    """Columns (K, 1 + g): the square of each draw's offset from the truth, and that offset; and their unit."""
    unit = 1e-150
    for place in range(len(kept)):
        for column in range(len(truth)):
            size = abs(goals[np.uintp(kept[place]), column] - truth[column])
            unit = size if size > unit else unit
    carried, scale = np.empty((len(kept), 1 + len(truth)), np.float32), 1 / unit
    for place in range(len(kept)):
        draw, square = np.uintp(kept[place]), 0.0
        for column in range(len(truth)):
            offset = (goals[draw, column] - truth[column]) * scale
            carried[place, 1 + column] = offset
            square += offset * offset
        carried[place, 0] = square
    return carried, unit


@vectorised
def option_moments(
    kept: Array, shares: Array, signals: Array, data: Array, goals: Array, truths: Array, found: Array
) -> None:
    """For each row and option: the log evidence of its data, Σw², and the goal's squared miss and mean square.

    `signals` (M, p, O) and `data` (N, p, O) are whitened, and `found` is (N, 4, O).
    """
    options = signals.shape[2]
    room, peaks = np.empty(kept.shape[1] * options, np.float32), np.empty(options, np.float32)
    totals, squares = np.empty(options, np.float32), np.empty(options, np.float32)
    for row in range(len(kept)):
        count = np.count_nonzero(shares[row])
        weights = room[: count * options].reshape(count, options)
        _weigh_options(kept[row, :count], shares[row], signals, data[row], weights, peaks)
        totals[:], squares[:] = 0, 0
        for place in range(count):
            for option in range(options):
                weight = weights[place, option]
                totals[option] += weight
                squares[option] += weight * weight
        for option in range(options):
            found[row, 0, option] = peaks[option] + np.log(totals[option])
            found[row, 1, option] = squares[option] / totals[option] ** 2
        if truths.shape[1] == 0:
            continue
        carried, unit = _carried(kept[row, :count], goals, truths[row])
        sums = np.dot(carried.T, weights)
        squares[:] = 0
        for column in range(1, len(sums)):
            for option in range(options):
                squares[option] += sums[column, option] ** 2
        for option in range(options):
            found[row, 2, option] = squares[option] * (unit / totals[option]) ** 2
            found[row, 3, option] = sums[0, option] * unit**2 / totals[option]
