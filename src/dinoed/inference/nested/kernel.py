"""The compiled loops that turn a pool's log weights into the moments of posteriors. `weighing.py` calls them.

The loops index whole arrays by unsigned numbers where they can, since a slice or a check for a negative index costs
more than a short loop does.
"""

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.numerics.linalg.compiled import vectorised

NOTHING = -1e30  # a log weight of no account. The loops assume that no number is infinite
_LEAST = np.float32(-40)  # smaller weights than exp of this count as that
_GOLDEN = np.uint32(2**31 * (5**0.5 - 1))  # of 2³²
_TRIES = 16  # where very few draws are wanted, by chance none may be kept
_FEW_COLUMNS = 6
_ROWS = 16  # data sets that pass through the pool together


@vectorised
def _exp(exponent: float) -> np.float32:
    """For exponents up to 0, to five digits: a polynomial times a power of 2, so that loops over it use SIMD."""
    x = np.float32(exponent)
    x = (x if x > _LEAST else _LEAST) * np.float32(1.4426950409)
    whole = np.floor(x)
    x -= whole
    y = np.float32(0.24143643) + x * (np.float32(0.05201146) + x * np.float32(0.01353417))
    y = np.float32(1.00000259) + x * (np.float32(0.69300383) + x * y)
    return np.int32(np.float32(y).view(np.int32) + (np.int32(whole) << 23)).view(np.float32)


@vectorised
def _peak(log_weights: Array) -> float:
    """The largest. In single precision it is sought among whole numbers in the same order, which SIMD can do."""
    if log_weights.itemsize > 4:
        largest = log_weights[0]
        for draw in range(len(log_weights)):
            largest = max(largest, log_weights[draw])
        return float(largest)
    peak = np.int32(-(2**31))
    for draw in range(len(log_weights)):
        bits = np.float32(log_weights[draw]).view(np.int32)
        peak = max(peak, np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF)))
    return float(np.int32(peak ^ ((peak >> 31) & 0x7FFFFFFF)).view(np.float32))


@vectorised
def _exponentiate(log_weights: Array, peak: float, weights: Array) -> tuple[float, float]:
    """Fill in the weights relative to the peak. Returns their sum, and that of their squares."""
    total, squares, shift = np.float32(0), np.float32(0), log_weights.dtype.type(peak)
    for draw in range(len(log_weights)):
        weight = _exp(log_weights[draw] - shift)
        weights[draw] = weight
        total += weight
        squares += weight * weight
    return float(total), float(squares)


@vectorised
def _thin(weights: Array, step: float, phase: float, flags: Array, places: Array) -> int:
    """Keep each draw that weighs a step or more, and each other with the chance of its weight over the step.

    That has no bias and needs no sort. The `places` of those that are kept are filled in, and their number returned.
    The lots are spread evenly from the `phase` on. They are the same for every design, so like designs keep like draws.
    """
    first, unit = np.uint32(phase * 2**32), np.float32(step / 2**24)
    for draw in range(len(weights)):
        lot = np.int32(np.uint32(first + np.uint32(draw) * _GOLDEN) >> 8)
        flags[draw] = weights[draw] > unit * (np.float32(lot) + np.float32(0.5))  # no lot is 0, which any weight beats
    count, words = np.uintp(0), flags.view(np.uint64)
    for word in range(len(words)):
        if words[word]:
            for draw in range(np.uintp(8 * word), np.uintp(8 * word + 8)):
                places[count] = draw
                count += np.uintp(flags[draw])
    return int(count)


@vectorised
def _keep(weights: Array, scales: Array, numbers: Array, most: int, row: int, kept: Array, shares: Array) -> None:
    """About the `most` draws that stand for one posterior, from the weights (tiles, T) of those `numbers`.

    A tile's weights times its scale sum to 1 over all tiles. One that was not seen has a scale of 0.
    """
    size, count, total = weights.shape[1], 0, 0.0
    flags, places = np.zeros(-(-size // 8) * 8, np.uint8), np.empty(size + 8, np.uint32)
    for _ in range(_TRIES):
        for tile in range(len(scales)):
            if scales[tile] * most < 1e-9:
                continue
            found = _thin(weights[tile], 1 / (most * scales[tile]), (row * 2**0.5 + tile * 3**0.5) % 1, flags, places)
            for at in range(min(found, len(kept) - count)):
                share = max(weights[tile, places[at]] * scales[tile], 1 / most)
                kept[np.uintp(count)], shares[np.uintp(count)] = numbers[tile, places[at]], share
                count, total = count + 1, total + share
        if count:
            break
        row += 1
    for place in range(count):
        shares[place] *= 1 / total


@vectorised
def keep_own_draws(weights: Array, numbers: Array, most: int, kept: Array, shares: Array) -> None:
    """For each row of weights (N, 1, P), which sum to 1: the draws that stand for its posterior, and their shares."""
    scales = np.empty(1)
    scales[0] = 1.0
    for row in range(len(weights)):
        _keep(weights[row], scales, numbers[row], most, row, kept[row], shares[row])


@vectorised
def _leave_out(log_weights: Array, numbers: Array, prior: Array, first: int, stop: int) -> tuple[int, float]:
    """Returns how many draws that are, and their prior weight."""
    count, weight = np.int32(0), np.float32(0)
    for draw in range(len(log_weights) if first < stop else 0):
        is_out = (numbers[draw] >= np.int32(first)) & (numbers[draw] < np.int32(stop))
        log_weights[draw] = 2 * NOTHING if is_out else log_weights[draw]
        count += np.int32(is_out)
        weight += prior[draw] if is_out else np.float32(0)
    return int(count), float(weight)


@vectorised
def _take_in(log_weights: Array, weights: Array, sums: Array) -> float:
    """Add a tile to a posterior's `sums`: its highest log weight, and relative to that its Σw and Σw².

    Returns the log of the unit of the tile's `weights`. Those of a tile that counts for nothing are not filled in.
    """
    peak = _peak(log_weights)
    if peak < sums[0] + _LEAST / 2:
        return 4 * NOTHING
    total, squares = _exponentiate(log_weights, peak, weights)
    old, new = np.exp(min(sums[0] - peak, 0.0)), np.exp(min(peak - sums[0], 0.0))
    sums[0], sums[1], sums[2] = max(sums[0], peak), old * sums[1] + new * total, old**2 * sums[2] + new**2 * squares
    return peak


@vectorised
def weigh_pool(
    data: Array,
    tiles: tuple[Array, Array, Array, Array],
    left_out: Indices,
    sizes: tuple[int, int, float],
    kept: Array,
    shares: Array,
    found: Array,
) -> None:
    """For each row of data: the draws that stand for its posterior, and their shares.

    The pool comes in `tiles` of T draws: factors (tiles, k, T), whose product with a row of data is the log weights;
    the draws' numbers and prior weights (tiles, T); and each tile's count and weight (tiles, 2). `sizes` are the number
    of the first row, about how many draws to keep, and the effective samples after which a row sees no further tile.
    `found` (N, 3) gets the log of the sum of its weights, and the count and the prior weight of the draws that it saw.
    """
    (factors, numbers, prior, contents), (first_row, most, enough) = tiles, sizes
    (count, size), width = numbers.shape, data.shape[1]
    weights, peaks, sums = np.empty((_ROWS, count, size), np.float32), np.empty((_ROWS, count)), np.empty((_ROWS, 3))
    active, block, room = (
        np.empty(_ROWS, np.intp),
        np.empty((_ROWS, width), data.dtype),
        np.empty((_ROWS, size), data.dtype),
    )
    for first in range(0, len(data), _ROWS):
        rows = going = min(_ROWS, len(data) - first)
        for row in range(rows):
            active[row], peaks[row], sums[row, 0], sums[row, 1], sums[row, 2] = row, 4 * NOTHING, 4 * NOTHING, 0.0, 0.0
        for turn in range(count):
            tile = (turn + (first_row + first) // _ROWS) % count  # each block starts elsewhere, so all tiles serve
            for place in range(going):
                for column in range(width):
                    block[place, column] = data[first + active[place], column]
            fits, going = np.dot(block[:going], factors[tile], room[:going]), 0
            for place in range(len(fits)):
                row, at = active[place], first + active[place]
                fewer, lighter = _leave_out(fits[place], numbers[tile], prior[tile], left_out[at, 0], left_out[at, 1])
                found[at, 1] += contents[tile, 0] - fewer
                found[at, 2] += contents[tile, 1] - lighter
                peaks[row, tile] = _take_in(fits[place], weights[row, tile], sums[row])
                if sums[row, 1] ** 2 < enough * sums[row, 2] or sums[row, 0] < NOTHING / 2:
                    active[going], going = row, going + 1
            if not going:
                break
        for row in range(rows):
            for tile in range(count):
                peaks[row, tile] = np.exp(max(peaks[row, tile] - sums[row, 0], -500.0)) / sums[row, 1]
            _keep(
                weights[row], peaks[row], numbers, most, first_row + first + row, kept[first + row], shares[first + row]
            )
            found[first + row, 0] = sums[row, 0] + np.log(sums[row, 1])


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
def _weigh_options(kept: Array, log_shares: Array, signals: Array, data: Array, weights: Array, least: Array) -> None:
    """The weights (K, O) of one posterior's draws given each option's data, relative to exp(−`least`), the largest.

    Each loop does one thing, or the compiler does not use SIMD.
    """
    count, options = weights.shape
    for place in range(count):
        draw, cost = np.uintp(kept[place]), abs(log_shares[place])
        for option in range(options):
            gap = data[0, option] - signals[draw, 0, option]
            weights[place, option] = cost + np.float32(0.5) * gap * gap
        for reading in range(1, len(data)):
            for option in range(options):
                gap = data[reading, option] - signals[draw, reading, option]
                weights[place, option] += np.float32(0.5) * gap * gap
    bits, least_bits = weights.view(np.int32), least.view(np.int32)  # positive numbers are in the order of their bits
    least[:] = -NOTHING
    for place in range(count):
        for option in range(options):
            least_bits[option] = min(least_bits[option], bits[place, option])
    for place in range(count):
        for option in range(options):
            weights[place, option] = _exp(least[option] - weights[place, option])


@vectorised
def _carried(kept: Array, goals: Array, truth: Array) -> tuple[Array, float]:
    """Columns (K, 1 + g): the square of each draw's offset from the truth, and that offset; and their unit."""
    unit = 1e-150
    for place in range(len(kept)):
        for column in range(len(truth)):
            unit = max(unit, abs(goals[np.uintp(kept[place]), column] - truth[column]))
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
def _weighted_sums(carried: Array, weights: Array) -> Array:
    """carriedᵀ · weights. For a few columns, BLAS takes longer to pack the matrices than a loop takes in all."""
    if carried.shape[1] > _FEW_COLUMNS:
        return np.dot(carried.T, weights)
    sums = np.zeros((carried.shape[1], weights.shape[1]), np.float32)
    for column in range(len(sums)):
        for place in range(len(weights)):
            factor = carried[place, column]
            for option in range(weights.shape[1]):
                sums[column, option] += factor * weights[place, option]
    return sums


@vectorised
def option_moments(
    clouds: tuple[Array, Array, Array], signals: Array, data: Array, goals: Array, truths: Array, found: Array
) -> None:
    """For each row and option: the log evidence of its data, Σw², and the goal's squared miss and mean square.

    `clouds` are each row's draws, their log shares and their number. `signals` (M, p, O) and `data` (N, p, O) are
    whitened, and `found` is (N, 4, O).
    """
    (kept, log_shares, counts), options = clouds, signals.shape[2]
    room, least = np.empty((kept.shape[1], options), np.float32), np.empty(options, np.float32)
    totals, squares = np.empty(options, np.float32), np.empty(options, np.float32)
    for row in range(len(kept)):
        draws, weights = kept[row, : counts[row]], room[: counts[row]]
        _weigh_options(draws, log_shares[row], signals, data[row], weights, least)
        totals[:], squares[:] = 0, 0
        for place in range(len(draws)):
            for option in range(options):
                weight = weights[place, option]
                totals[option] += weight
                squares[option] += weight * weight
        for option in range(options):
            found[row, 0, option] = np.log(totals[option]) - least[option]
            found[row, 1, option] = squares[option] / totals[option] ** 2
        if truths.shape[1] == 0:
            continue
        carried, unit = _carried(draws, goals, truths[row])
        sums = _weighted_sums(carried, weights)
        squares[:] = 0
        for column in range(1, len(sums)):
            for option in range(options):
                squares[option] += sums[column, option] ** 2
        for option in range(options):
            found[row, 2, option] = squares[option] * (unit / totals[option]) ** 2
            found[row, 3, option] = sums[0, option] * unit**2 / totals[option]
