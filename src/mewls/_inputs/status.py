"""The status of a reading, as a word, as a small number, and as a QARTOD flag."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from mewls._support.arrays import Floats, Mask

Codes = NDArray[np.uint8]


class Status(IntEnum):
    """Saved files hold these numbers, so they never change."""

    GOOD = 0
    SUSPECT = 1
    STUCK = 2
    OUTLIER = 3
    INVALID = 4
    KEPT = 5
    REJECTED = 6
    MISSING = 7
    UNUSED = 8


WORDS = np.array([status.name.lower() for status in Status])
_QARTOD = np.array([1, 3, 3, 4, 4, 1, 4, 9, 2], np.uint8)
_QARTOD_FAIL = 4


def qartod_flags(codes: Codes, outliers: Mask) -> Codes:
    """1 pass, 2 not evaluated, 3 suspect, 4 fail, 9 missing."""
    return np.where(outliers, np.uint8(_QARTOD_FAIL), _QARTOD[codes])


def plain_status(y: Floats, outliers: Mask, score: Floats) -> Codes:
    """The statuses that flags and scores imply, where nothing was screened or doubted.

    `y` is (m, s), and the others have a column for each channel. A row left out of the fit has no score.
    """
    codes = outliers * np.uint8(Status.OUTLIER)
    is_left_out = np.isnan(score) & ~outliers
    if is_left_out.any():
        codes[is_left_out] = Status.UNUSED
        codes[any_in_channel(np.isnan(y), codes.shape[1]) & is_left_out] = Status.MISSING
    return codes


def any_in_channel(cells: Mask, channels: int) -> Mask:
    """From a column for each component to one for each channel, which has one component or all."""
    return cells if cells.shape[1] == channels else np.asarray(cells.any(axis=1, keepdims=True))
