"""The components of a long series' stretches, kept in little memory until the spline needs them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mewls._automatic.model.series import FARTHEST, Clock
from mewls._automatic.model.terms import Component, Events
from mewls._support.arrays import Floats
from mewls._support.quick import changes


def packed(components: list[Component], y: Floats) -> Callable[[], list[Component]]:
    """A function that gives `components` again. `y` (s, m) is what their values were made from."""
    makers = [_packed(*own) for own in zip(components, y, strict=True)]
    return lambda: [own() for own in makers]


def _packed(component: Component, y: Floats) -> Callable[[], Component]:
    series, terms, scale, events = component
    x, is_by_rows, ends, none = series.clock.x, series.clock.is_by_rows, series.line[[0, -1]], np.empty(0)
    makers = list(
        map(_runs, (series.clock.step, series.variance, series.floor, series.counts, scale, *events))
    )
    bare = replace(
        series, clock=Clock(none, none), line=none, values=none, variance=none, floor=none, counts=none
    )

    def unpacked() -> Component:
        step, variance, floor, counts, scale, *events = (own() for own in makers)
        clock = Clock(x, step, is_by_rows)
        line = np.interp(clock.time, clock.time[[0, -1]], ends)
        values = (bare.transform(y) - line).clip(-FARTHEST, FARTHEST)
        whole = replace(
            bare, clock=clock, line=line, values=values, variance=variance, floor=floor, counts=counts
        )
        return Component(whole, terms, scale, Events(*events))

    return unpacked


def _runs(values: Floats) -> Callable[[], Floats]:
    """By run-length encoding, where that is shorter."""
    edges = np.concatenate(([True], changes(values) != 0, [True])).nonzero()[0]
    return values.view if 2 * len(edges) > len(values) else partial(values[edges[:-1]].repeat, changes(edges))
