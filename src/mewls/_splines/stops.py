"""The caller's stop, as a mean squared error or as a cut between rows."""

from collections.abc import Sequence

from mewls._inputs.rows import Source
from mewls._inputs.settings import Settings
from mewls._splines.sweep import Weighting, farthest
from mewls._support.errors import InputError


def target_error(settings: Settings, least_squares: float, unit: float) -> float:
    """The scaled mean squared error to stop at; `unit` is a scaled 1 in the caller's units."""
    if settings.mse is None:
        return least_squares / (settings.reduction or 1.0)
    target = settings.mse / unit / unit
    if target > least_squares * (1 + 1e-9):
        raise InputError(
            f"mse={settings.mse:.6g} cannot be reached: least squares already gives "
            f"{least_squares * unit * unit:.6g}, and weighting only lowers it"
        )
    return min(target, least_squares)


def cut_for_count(sources: Sequence[Source], weightings: Sequence[Weighting], count: int) -> float:
    """A value of q that the `count` farthest rows exceed, with any that tie with the last of them."""
    last, following = farthest(sources, weightings, count + 1)[-2:]
    return float(min((last + following) / 2, last * (1 - 1e-9)))
