"""The caller's `progress`, shared among the steps of a fit."""

from collections.abc import Callable

Progress = Callable[[float], object] | None

ROUND = 0.002  # of what is left, the share of a round that the solver asks for


class Gauge:
    """A `progress` that never falls, and that also moves during rounds whose number nobody knows."""

    def __init__(self, progress: Callable[[float], object]) -> None:
        self._progress, self._done = progress, 0.0

    def __call__(self, done: float) -> None:
        self._done = max(self._done, done)
        self._progress(self._done)

    def next_round(self) -> Progress:
        return within(self, self._done, self._done + ROUND * (1 - self._done))


def within(progress: Progress, low: float, high: float) -> Progress:
    """For a step that makes this part of the `progress`."""
    return None if progress is None else lambda done: progress(low + (high - low) * done)
