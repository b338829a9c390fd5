"""Reasons to doubt an automatic fit, each with what to try."""

import numpy as np

from mewls._automatic.verdict.analysis import Analysis
from mewls._automatic.verdict.rates import at_one_offset
from mewls._support.quick import MAD

NO_CURVE = (
    "No curve stands out from the scatter: the data look alike at every t, so the fit says little. "
    "If a thin curve hides in it, give its scatter as noise=."
)
TWO_CURVES = (
    "Two curves compete: the outliers hold a second one with {share:.0%} as many points. "
    "Fit the outliers on their own to see it."
)
THINLY_HELD = (
    "The curve rests on few points among thick clutter, so parts of it may follow the wrong ones, "
    "most likely its ends. Giving noise= may steady it."
)
HIDDEN_CURVE = (
    "The scatter is wide and flat-topped, as clutter is. "
    "If a thin curve runs through it, give its scatter as noise=."
)
ALTERNATING = (
    "The rows alternate between two curves, which is taken for a cycle of two rows. "
    "If they come from two sources, fit each on its own."
)
SCATTER = (
    "The inliers scatter {ratio:.3g} times as much as {source}. If those are the true errors, "
    "the curve or the data have a fault; if not, {remedy}."
)
FEW_ROWS = 12  # fewer cannot show that nothing stands out
LONE = 5.5  # a level does stand out if some row is farther from it than this
RIVAL = 0.75  # a second curve with this share of the first one's rows
ROWS_PER_FREEDOM = 8  # of a curve in clutter that can be trusted
CONTRADICTION = 3.0  # scatter over error bars
FLAT_TOPPED = 2.4  # kurtosis; that of Gaussian noise is 3, and of even scatter 1.8


def doubts(analysis: Analysis) -> list[str]:
    """Messages to warn the caller with."""
    rows, is_inlier = analysis.channel.rows, analysis.weights > 0.5
    if len(rows) < FEW_ROWS or not is_inlier.any():
        return []
    residuals, curve = rows.y - analysis.curve, analysis.curve[:, is_inlier]
    scatter = np.maximum(residuals[:, is_inlier].std(axis=1), 1e-150)
    explained = is_inlier.sum() * np.sum(curve.var(axis=1) / scatter**2)
    is_level = explained < 3 * len(curve) * analysis.leverage.sum() + 5  # what its freedom gains by chance
    if is_level and analysis.squares.max() < LONE**2 and np.any(scatter > 1.5 * analysis.channel.floors):
        return [NO_CURVE]
    share = at_one_offset(residuals[:, ~is_inlier] / scatter[:, None]).sum() / is_inlier.sum()
    return (
        [TWO_CURVES.format(share=share)]
        if share > RIVAL and not any(own.has_codes for own in analysis.stretches)
        else []
    )


def cautions(analysis: Analysis) -> list[str]:
    """Messages for the result's notes, short of a warning."""
    channel, rows, is_inlier, found = analysis.channel, analysis.channel.rows, analysis.weights > 0.5, []
    if is_inlier.mean() < 0.5 and is_inlier.sum() < ROWS_PER_FREEDOM * (analysis.leverage.sum() + 3):
        found.append(THINLY_HELD)
    if len(rows) < FEW_ROWS or is_inlier.sum() < 3:
        return found
    cycles = np.array(analysis.models[0].terms.seasons.periods) / (np.ptp(rows.x) / (len(rows) - 1))
    found += [ALTERNATING] * bool(channel.periods is None and len(cycles) == 1 and abs(cycles[0] - 2) < 0.01)
    if any(own.is_suspect for own in analysis.stretches) and is_inlier.mean() > 0.9 and len(rows.y) == 1:
        squares = analysis.squares[is_inlier]
        found += [HIDDEN_CURVE] * bool(np.mean(squares**2) < FLAT_TOPPED * np.mean(squares) ** 2)
    if channel.noise is not None or rows.prior is not None:
        # What neighbours cannot foresee of a row is noise to the caller, even where the curve follows it.
        misses = (rows.y - analysis.curve) / np.maximum(1 - analysis.leverage, 1e-9)
        scatter = MAD * np.median(abs(misses * np.sqrt(1.0 if rows.prior is None else rows.prior)), axis=1)
        if channel.noise is None:
            ratio = np.max(scatter * channel.scale.spread) * channel.scale.prior**0.5
            source, remedy = "the weights say, read as 1 / error**2", "only the weights' ratios were used"
        else:
            ratio, source, remedy = np.max(scatter / channel.noise), "noise= says", "leave noise= out"
        found += [SCATTER.format(ratio=ratio, source=source, remedy=remedy)] * bool(ratio > CONTRADICTION)
    return found
