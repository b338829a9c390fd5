"""The sum over all explanations of a series, by the forward-backward algorithm on a pruned lattice.

An explanation gives each row one of the moves and regimes of `moves.py`. Going forward, each has a Kalman
filter. Explanations that agree on the regime and on the last two good rows are merged into one node, which
keeps the filter of the likeliest; nodes far behind the best are dropped. Going backward, each edge between
two nodes gets its posterior probability.
"""

from math import exp, log
from typing import Any, NamedTuple

import numpy as np

from mewls._automatic.model.states import Vector, transition
from mewls._automatic.verdict import filters
from mewls._automatic.verdict.filters import SIZE
from mewls._automatic.verdict.moves import CALM, GOOD, NEW_OFFSET, SAME_OFFSET, Prior, Row, weigh, weigh_plain
from mewls._support import threads
from mewls._support.arrays import Floats, Ints
from mewls._support.jit import inlined, lean
from mewls._support.quick import quick_log

VALUE, NOISE, SCALE, UNIT, ORIGIN = range(5)  # rows of the table that describes a series
JUMP_VARIANCE = 1e4  # of the level after a jump, in UNITs: all that the filter knew of it is lost

PATIENCE = 1.0  # how far in log-likelihood a rough path may fall behind a fresh start of its regime
MOST_PATHS = 48
MOST_CHILDREN = 256  # of all paths at one row, before they are pruned

PATH = np.dtype(
    [
        ("log_weight", float),
        ("best_log_weight", float),  # of the likeliest explanation merged into it; the fields below are its
        ("charged", float),  # the log density of a fault's offset that `log_weight` holds
        ("parent", np.int64),
        ("move", np.int64),
        ("regime", np.int64),
        ("last_good", np.int64),
        ("good_before", np.int64),
        ("run", np.int64),  # rows at the fault's present offset
        ("node", np.int64),
    ]
)
NODE = np.dtype([("posterior", float), *((name, np.int32) for name in ("parent", "regime", "row"))])
EDGE = np.dtype([("share", float), *((name, np.int32) for name in ("source", "target", "move"))])


class Sums(NamedTuple):
    chances: Floats  # (moves, m): the posterior probability of each move
    switches: Floats  # (regimes, regimes): how often one is expected to follow another
    regimes: Ints  # of the likeliest explanation
    log_likelihood: float


def sum_explanations(step: Floats, table: Floats, strengths: Vector, prior: Prior) -> Sums:
    """`step` is the clock's, and `strengths` are those of `Component.strengths`.

    What is merged and dropped depends on the way that time runs, so this is the mean of both ways. In
    clutter, where the lattice is wide and the curve has no events, it is one way only.
    """
    if len(prior.clutter):
        return sum_one_way(step, table, strengths, prior)
    mirrored = np.append(-1.0, step[:0:-1]), table[:, ::-1].copy(), strengths
    ways = [(step, table, strengths, prior), (*mirrored, prior._replace(fault=prior.fault[::-1].copy()))]
    ahead, back = threads.mapped(lambda arguments: sum_one_way(*arguments), ways, len(step))
    # A regime, or an offset that is kept, belongs to the step before its row; in the mirror, to that after.
    good, same = back.chances[GOOD, ::-1], np.append(0.0, back.chances[SAME_OFFSET, :0:-1])
    same = np.minimum(same, 1 - good)
    chances = (ahead.chances + np.array([good, same, 1 - good - same])) / 2
    # An event that only one way sees is taken. Around a fault, the way that is surer of it tells the events.
    regimes = ahead.regimes, np.append(CALM, back.regimes[:0:-1])
    faults, lead = (
        np.convolve(values, np.ones(5))[2:-2] for values in (chances[GOOD] <= 0.5, good - ahead.chances[GOOD])
    )
    return Sums(
        chances=chances,
        switches=(ahead.switches + back.switches.T) / 2,
        regimes=np.where(faults > 0, np.where(lead > 0, *regimes), np.maximum(*regimes)),
        log_likelihood=(ahead.log_likelihood + back.log_likelihood) / 2,
    )


def sum_one_way(step: Floats, table: Floats, strengths: Vector, prior: Prior) -> Sums:
    m, regimes = len(step), len(prior.switches)
    room, node_count = m + 1000, 0
    while not node_count:  # only the pages that are written to cost memory
        room *= 4
        paths, children = np.zeros(MOST_PATHS, PATH), np.zeros(MOST_CHILDREN + 1, PATH)
        nodes, edges = np.empty(room, NODE), np.empty(2 * room, EDGE)
        paths["last_good"], nodes[0] = -1, 0
        work, branches = np.zeros(2 * MOST_PATHS * SIZE), np.full((3, regimes), -np.inf)
        log_likelihood, node_count, edge_count = _forward(
            step, table, strengths, prior, paths, children, work, branches, nodes, edges
        )
    chances, switches, likeliest = np.zeros((3, m)), np.zeros((regimes, regimes)), np.full(m, CALM)
    _backward(nodes[:node_count], edges[:edge_count], chances, switches, likeliest)
    plain = chances.sum(axis=0) < 0.5
    chances[GOOD, plain] = 1.0
    switches[CALM, CALM] += np.count_nonzero(plain)
    return Sums(chances.clip(0, 1), switches, likeliest, log_likelihood)


@lean
def _forward(
    step: Floats,
    table: Floats,
    strengths: Vector,
    prior: Prior,
    paths: Any,  # this and the next three are work
    children: Any,
    work: Floats,  # the filters of the paths in one half, and of their children in the other
    branches: Floats,
    nodes: Any,  # this and the next are out
    edges: Any,
) -> tuple[float, int, int]:
    """The log-likelihood, and the numbers of nodes and edges; no nodes if there is no room for them."""
    _, trend, wander, swell, memory, level, slope, turning, _ = strengths
    live, node_count, edge_count, log_likelihood = 1, 1, 0, 0.0
    now, then, known_step = 0, MOST_PATHS * SIZE, -1.0
    matrix, disturbance = transition(known_step, memory, turning)
    for i in range(len(step)):
        if edge_count + live * branches.size > len(edges) or node_count + MOST_PATHS > len(nodes):
            return 0.0, 0, 0
        row, scale = Row(table[VALUE, i], table[NOISE, i], table[UNIT, i], step[i], i), table[SCALE, i]
        if row.step != known_step:
            (matrix, disturbance), known_step = transition(row.step, memory, turning), row.step

        for at in range(now, now + live * SIZE, SIZE):
            if row.step < 0:
                filters.clear(work, at)
            filters.predict(work, at, matrix, disturbance, (scale * trend, scale * wander, scale * swell))
            if row.step < 0:
                filters.start(work, at, table[ORIGIN, i], (level, slope), row.noise)
        only = paths[0]
        if live == 1 and only["move"] == GOOD and only["regime"] == CALM:  # most rows need no node
            plain = weigh_plain(work, now, row, prior)
            if plain == plain:
                filters.update(
                    work, now, now, (row.value, row.noise, row.step), (0.0, 0.0), live < 0, live < 0
                )
                log_likelihood, only["good_before"], only["last_good"] = log_likelihood + plain, i - 1, i
                continue

        count, top, first_edge = 0, -np.inf, edge_count
        for parent in range(live):
            charged = weigh(paths[parent], work, now + parent * SIZE, row, prior, branches)
            count, top, edge_count = _branch(
                paths, parent, i, branches, charged, children, count, top, edges, edge_count, prior.beam
            )

        live = _prune(children, count, top, prior, node_count)
        edge_count = _link(edges, first_edge, edge_count, children)
        for place in range(count):
            child = children[place]
            if child["node"] >= 0:
                node = nodes[child["node"]]
                node["posterior"], node["regime"], node["row"] = 0.0, child["regime"], i
                node["parent"] = paths[child["parent"]]["node"]
                _advance(
                    work,
                    now + child["parent"] * SIZE,
                    then + (child["node"] - node_count) * SIZE,
                    child,
                    row,
                    prior,
                )
        for place in range(count):
            if children[place]["node"] >= 0:
                children[place]["log_weight"] -= top
                paths[children[place]["node"] - node_count] = children[place]
        node_count, log_likelihood, now, then = node_count + live, log_likelihood + top, then, now

    total = 0.0
    for index in range(live):
        total += exp(paths[index]["log_weight"])
    for index in range(live):
        nodes[paths[index]["node"]]["posterior"] = exp(paths[index]["log_weight"]) / total
    return log_likelihood + log(total), node_count, edge_count


@inlined
def _branch(
    paths: Any,
    parent: int,
    i: int,
    branches: Floats,
    charged: float,
    children: Any,
    count: int,
    top: float,
    edges: Any,
    edge_count: int,
    beam: float,
) -> tuple[int, float, int]:
    """Add a path's `branches` to the children, with an edge for each, and clear them."""
    path = paths[parent]
    for move in range(3):
        for regime in range(branches.shape[1]):
            branch, branches[move, regime] = branches[move, regime], -np.inf
            log_weight = path["log_weight"] + branch
            if not log_weight > top - beam or count == MOST_CHILDREN:
                continue
            top = max(top, log_weight)
            place = _child_for(children, count, path, move, regime, i)
            count, child = max(count, place + 1), children[place]
            child["log_weight"] = _log_sum(child["log_weight"], log_weight)
            if log_weight > child["best_log_weight"]:
                child["best_log_weight"], child["parent"], child["move"] = log_weight, parent, move
                child["run"] = path["run"] + 1 if move == SAME_OFFSET else 1
                child["charged"] = path["charged"] if move == SAME_OFFSET else charged
            edge, edge_count = edges[edge_count], edge_count + 1
            edge["share"], edge["source"], edge["target"] = log_weight, path["node"], place
            edge["move"] = move
    return count, top, edge_count


@inlined
def _child_for(children: Any, count: int, path: Any, move: int, regime: int, i: int) -> int:
    """The place of the child that this move leads to; `count` if it is a new one."""
    last, before = (i, path["last_good"]) if move == GOOD else (path["last_good"], path["good_before"])
    for place in range(count):
        child = children[place]
        if child["regime"] == regime and child["good_before"] == before and child["last_good"] == last:
            return place
    child = children[count]
    child["regime"], child["last_good"], child["good_before"] = regime, last, before
    child["log_weight"] = child["best_log_weight"] = -np.inf
    return count


@inlined
def _log_sum(a: float, b: float) -> float:
    return b if a == -np.inf else max(a, b) + quick_log(1 + exp(-abs(a - b)))


@inlined
def _prune(children: Any, count: int, top: float, prior: Prior, first_node: int) -> int:
    """Give the children that live on a node each, and the others -1; and count the former."""
    calm, least = -np.inf, top - prior.beam
    for place in range(count):
        if children[place]["regime"] == CALM and children[place]["move"] == GOOD:
            calm = max(calm, children[place]["log_weight"])
    while True:
        live, is_crowded = 0, False
        for place in range(count):
            child = children[place]
            # Page's rule: a rough path is needless once the calm one could turn rough and be ahead of it.
            rival = calm + prior.switches[CALM, child["regime"]] - PATIENCE
            is_kept = child["log_weight"] >= least and (
                child["regime"] == CALM or child["log_weight"] > rival
            )
            is_crowded |= is_kept and live == MOST_PATHS
            is_kept &= live < MOST_PATHS
            child["node"], live = first_node + live if is_kept else -1, live + is_kept
        if not is_crowded or least > top - 1e-3:  # in the second case, all that are left tie
            return live
        least += (top - least) / 8


@inlined
def _link(edges: Any, first: int, stop: int, children: Any) -> int:
    """Keep this row's edges to children that live on, each with its share of the child's weight."""
    kept = first
    for index in range(first, stop):
        child = children[edges[index]["target"]]
        if child["node"] >= 0:
            log_share, edges[kept] = edges[index]["share"] - child["log_weight"], edges[index]
            edges[kept]["share"], edges[kept]["target"] = exp(log_share) if log_share else 1.0, child["node"]
            kept += 1
    return kept


@inlined
def _advance(work: Floats, source: int, target: int, child: Any, row: Row, prior: Prior) -> None:
    is_jump, move = child["regime"] == len(prior.bends), child["move"]
    events = (0.0, JUMP_VARIANCE * row.unit) if is_jump else (prior.bends[child["regime"]] * row.unit, 0.0)
    seen = row.value, row.noise, max(row.step, 0.0)
    filters.update(work, source, target, seen, events, move == NEW_OFFSET, move == SAME_OFFSET)


@lean
def _backward(nodes: Any, edges: Any, chances: Floats, switches: Floats, likeliest: Ints) -> None:
    best = len(nodes) - 1
    for index in range(max(len(nodes) - MOST_PATHS, 0), len(nodes)):
        best = index if nodes[index]["posterior"] > nodes[best]["posterior"] else best
    while best:
        likeliest[nodes[best]["row"]], best = nodes[best]["regime"], nodes[best]["parent"]
    for index in range(len(edges) - 1, -1, -1):
        edge = edges[index]
        source, target = nodes[edge["source"]], nodes[edge["target"]]
        chance = target["posterior"] * edge["share"]
        source["posterior"] += chance
        chances[edge["move"], target["row"]] += chance
        if edge["move"] != NEW_OFFSET:
            switches[source["regime"], target["regime"]] += chance
