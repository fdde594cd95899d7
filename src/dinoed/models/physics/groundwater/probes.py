"""Taking readings from a field as its time levels go by, and the transpose of that."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices


class OutputProbe:
    """The model's outputs `rows`, each an interpolation in `space` (rows, nodes) and in `time` (rows, levels).

    Changes of the field are given on its `free` nodes.
    """

    def __init__(self, rows: Indices, space: sparse.csr_array, time: sparse.csr_array, free: Indices) -> None:
        self.rows = rows
        self._size = len(free)
        places, time = sparse.coo_array(space), sparse.csr_array(time)
        time.eliminate_zeros()
        terms = sparse.coo_array(time[places.row])
        self._nodal = terms.col, places.col[terms.row]  # the level and the node of each term of a reading
        self._readers, self._factors = places.row[terms.row], terms.data * places.data[terms.row]
        by_level, free_space = sparse.csc_array(time), space[:, free]
        self._levels: dict[int, tuple[Indices, sparse.csr_array]] = {}
        self.level_count = by_level.shape[1]
        for level in np.flatnonzero(np.diff(by_level.indptr)).tolist():
            entries = slice(*by_level.indptr[level : level + 2])
            readers = by_level.indices[entries]
            self._levels[level] = rows[readers], sparse.diags_array(by_level.data[entries]) @ free_space[readers]

    def values(self, levels: Array) -> Array:
        """The readings of a field (levels, nodes)."""
        return np.bincount(self._readers, self._factors * levels[self._nodal], len(self.rows))

    def recording(self, changes: Iterable[Array], outputs: Array) -> Iterator[Array]:
        """Pass on the changes (free, q) of each level, and add what they do to the `outputs` (d, q)."""
        for level, change in enumerate(changes):
            if level in self._levels:
                rows, reader = self._levels[level]
                outputs[rows] += reader @ change
            yield change

    def loads(self, weights: Array) -> Iterator[Array]:
        """What weights (d, q) on the outputs put on each level (free, q), from the last level to the first."""
        for level in reversed(range(self.level_count)):
            if level in self._levels:
                rows, reader = self._levels[level]
                yield reader.T @ weights[rows]
            else:
                yield np.zeros((self._size, weights.shape[1]))
