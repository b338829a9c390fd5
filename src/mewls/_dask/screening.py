"""Screening for a series too long to fetch: row by row in any partition, and run by run in a stretch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mewls._inputs.axis import Axis
from mewls._inputs.data import Data
from mewls._inputs.rows import Rows, Source
from mewls._inputs.rules import Rules
from mewls._inputs.settings import Settings
from mewls._inputs.status import Status, any_in_channel
from mewls._screening.fill_codes import find_fill_codes
from mewls._screening.screen import Screening, screen
from mewls._support.arrays import Floats

SAMPLE = 125_000  # the most rows in which fill codes are looked for


@dataclass(frozen=True, eq=False)
class RowScreen:
    """What a row alone settles: the caller's decisions, `valid`, and values known to be fill codes."""

    axis: Axis
    rules: Rules
    channels: int
    fill_codes: tuple[Floats, ...] = ()  # for each component

    def __call__(self, data: Data) -> Screening:
        settings, y = Settings(rules=replace(self.rules, stuck=None)), data.columns
        found = screen(self.axis.to_x(data.t), y, data.prior, settings, self.channels, unasked=False)
        found = found or Screening.empty(len(y), self.channels)
        if self.fill_codes:
            cells = np.column_stack([np.isin(*pair) for pair in zip(y.T, self.fill_codes, strict=True)])
            is_code = any_in_channel(cells, self.channels) & (found.codes == Status.GOOD)
            is_code &= True if data.prior is None else data.prior[:, None] > 0
            found.codes[is_code], found.is_flagged[is_code] = Status.INVALID, True
        return found


def sampled_fill_codes(sources: Sequence[Source], side: int) -> tuple[Floats, ...]:
    """For each component, the values that a sample shows to be fill codes; nothing if there are none."""
    samples = [source.sample(min(SAMPLE, max(len(source) // 8, 100))) for source in sources if len(source)]
    with np.errstate(all="ignore"):
        codes = tuple(np.unique(y[find_fill_codes(rows.x, y, side)]) for rows in samples for y in rows.y)
    return codes if len(samples) == len(sources) and any(map(len, codes)) else ()


def screen_runs(rows: Rows, settings: Settings) -> Screening:
    """The stuck runs, dropouts and further codes among a stretch's usable rows, in any order."""
    runs_only = replace(settings, rules=Rules(stuck=settings.rules.stuck))
    found = screen(rows.x, rows.y.T, rows.prior, runs_only, channels=1) or Screening.empty(len(rows), 1)
    if rows.kept is not None:
        found.codes[rows.kept], found.is_flagged[rows.kept] = Status.KEPT, False
    return found
