"""Outliers that copy the curve at a fixed offset, as a second return or a miscalibrated twin sensor does."""

import numpy as np

from mewls._core.arrays import Floats, Mask


def echo_offset(residuals: Floats, variance: Floats, rejected: Mask) -> Floats | None:
    """The residual, (s, 1), around which many of the rejected rows gather, if there is one."""
    index = np.flatnonzero(rejected)
    if len(index) < max(0.1 * len(rejected), 8):
        return None
    index = index[:: -(-len(index) // 200)]
    unit = np.sqrt(np.median(variance, axis=1, keepdims=True))
    points = residuals[:, index] / unit
    is_near = ((points[:, :, None] - points[:, None, :]) ** 2).sum(axis=0) < 4 * len(unit)
    members = is_near[np.argmax(is_near.sum(axis=1))]
    centre = points[:, members].mean(axis=1, keepdims=True)
    return centre * unit if members.mean() > 0.3 and np.linalg.norm(centre) > 6 else None


def off_the_echo(residuals: Floats, inliers: Mask, offset: Floats) -> Mask:
    """`inliers`, mended where the curve has slipped onto its echo and left the true rows behind."""
    size = np.linalg.norm(offset)
    ahead, behind = (np.linalg.norm(residuals - sign * offset, axis=0) < 0.35 * size for sign in (1, -1))
    side = ahead.astype(float) - behind
    marks = np.flatnonzero(side)
    has_slipped = np.interp(np.arange(len(inliers)), marks, side[marks]) < 0.5
    return np.where(has_slipped, side < 0, inliers)
