"""Each point's nearest neighbours, among all points or among the trusted ones."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mewls._support.arrays import Floats, Ints, Mask
from mewls._support.jit import lean
from mewls._surfaces.batches import in_batches
from mewls._surfaces.verdict.buckets import fill_nearest

Indices = NDArray[np.int32]

NEIGHBOURS = 16  # from which a point is predicted
CANDIDATES = 28  # listed once for each point; its trusted neighbours are usually among them
FEWEST_NEIGHBOURS = 9  # with fewer trusted candidates, the search goes further
WIDER_SEARCH = 96  # for a few rows, listing so many is quicker than a new tree of the trusted points
NONE = -1  # fills a list of neighbours that is short


def nearest(tree: KDTree, members: Ints, positions: Floats, rows: Ints, count: int) -> Indices:
    """For each of `rows`, the `count` nearest other rows among the `members` of `tree`, nearest first."""
    row_of = np.append(members, NONE).astype(np.int32)  # the tree gives a missing neighbour as its size
    found = np.empty((len(rows), count), np.int32)

    def search(batch: slice) -> None:
        listed = row_of[tree.query(positions[rows[batch]], count + 1)[1]]
        is_self = listed == rows[batch, None]
        is_self[:, -1] |= ~is_self.any(axis=1)
        found[batch] = listed[~is_self].reshape(-1, count)

    in_batches(search, len(rows))
    return found


def tree_of(positions: Floats) -> KDTree:
    """A k-d tree, with the settings that are quickest to build."""
    return KDTree(positions, leafsize=24, balanced_tree=False, compact_nodes=False)


class Neighbourhoods:
    """Finds neighbours among a set of trusted points that keeps changing."""

    def __init__(self, positions: Floats) -> None:
        self._positions, self._tree = positions, tree_of(positions)
        self._everyone = np.arange(len(positions))
        self.candidates = np.full((len(positions), min(CANDIDATES, len(positions) - 1)), NONE, np.int32)
        fill_nearest(positions, self.candidates)
        rest = np.flatnonzero(self.candidates[:, 0] == NONE)
        self.candidates[rest] = self._nearest_of_all(rest, CANDIDATES)

    def among(self, is_trusted: Mask, rows: Ints) -> Indices:
        """The nearest trusted neighbours of each of `rows`."""
        return self.with_reach(is_trusted, rows)[0]

    def with_reach(self, is_trusted: Mask, rows: Ints) -> tuple[Indices, Mask]:
        """The same, and whether each list had to reach beyond the row's candidates."""
        chosen = _first_trusted(self.candidates, rows, is_trusted)
        is_short = chosen[:, FEWEST_NEIGHBOURS - 1] == NONE
        short = np.flatnonzero(is_short)
        if 0 < len(short) * WIDER_SEARCH < len(is_trusted):
            wider = self._nearest_of_all(rows[short], WIDER_SEARCH)
            chosen[short] = _first_trusted(wider, np.arange(len(short)), is_trusted)
            short = short[chosen[short, -1] == NONE]
        if len(short):
            members = np.flatnonzero(is_trusted)
            tree = tree_of(self._positions[members])
            chosen[short] = nearest(tree, members, self._positions, rows[short], NEIGHBOURS)
        return chosen, is_short

    def _nearest_of_all(self, rows: Ints, count: int) -> Indices:
        count = min(count, len(self._everyone) - 1)
        return nearest(self._tree, self._everyone, self._positions, rows, count)


def _first_trusted(candidates: Indices, rows: Ints, is_trusted: Mask) -> Indices:
    chosen = np.full((len(rows), NEIGHBOURS), NONE, np.int32)
    in_batches(lambda batch: _select(candidates, rows[batch], is_trusted, chosen[batch]), len(rows))
    return chosen


@lean
def _select(candidates: Indices, rows: Ints, is_trusted: Mask, chosen: Indices) -> None:
    for place, row in enumerate(rows):
        count = 0
        for candidate in candidates[row]:
            if is_trusted[candidate]:
                chosen[place, count] = candidate
                count += 1
                if count == NEIGHBOURS:
                    break


def count_marked(is_marked: Mask, neighbours: Indices, first: int) -> Ints:
    """How many of the `first` neighbours in each list are marked."""
    counts = np.zeros(len(neighbours), np.int64)
    in_batches(lambda batch: _count(is_marked, neighbours[batch], first, counts[batch]), len(counts), 1 << 16)
    return counts


@lean
def _count(is_marked: Mask, neighbours: Indices, first: int, counts: Ints) -> None:
    for row in range(len(neighbours)):
        count = 0
        for place in range(min(first, neighbours.shape[1])):
            neighbour = neighbours[row, place]
            count += (neighbour != NONE) & is_marked[neighbour]
        counts[row] = count


def neighbour_median(values: Floats, neighbours: Indices) -> Floats:
    """The median of `values` over each list of neighbours. NaN values are left out."""
    padded, medians = np.append(values, np.nan), np.empty(len(neighbours))  # NONE picks the NaN

    def find(batch: slice) -> None:
        ordered = np.sort(padded[neighbours[batch]], axis=1)
        count, lists = np.count_nonzero(ordered == ordered, axis=1), np.arange(len(ordered))
        medians[batch] = (ordered[lists, (count - 1) // 2] + ordered[lists, count // 2]) / 2

    in_batches(find, len(neighbours))
    return medians
