"""The last check of a fitted curve: points must support it along its whole length, but for allowed gaps."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from mewls._curves.bends import jumps
from mewls._curves.cloud import Cloud
from mewls._curves.piece import MIN_POINTS, Piece
from mewls._curves.polyline import squares
from mewls._curves.refine import Refined, refine
from mewls._support.arrays import Floats, Mask

# What the caller has said: nothing; that there is one curve, which may step aside; or where it runs.
Given = Literal["none", "single", "directed"]

LONGEST_GAP = 0.3  # of the curve's length
GAP_OVER_PIECE = 10.0  # the longest gap, over the shorter of the two stretches that it joins
_DETOUR = 1.6  # the longest way across a gap, over its chord: a half circle
_NEIGHBOURS = 21  # gaps whose median is the local spacing
_CHANCE_SPACINGS = 20.0  # such spacings; among random points one gap in a million is longer
_MARGIN = 10.0  # standard deviations within which the points' order is too unsure to show a gap
_NOTABLE = 0.02  # the share of the length from which a bridged gap is noted
_CUTS, _ROUNDS = 3, 4  # how often a curve is cut before it is refused, and the refits after each cut


@dataclass(frozen=True)
class Gaps:
    """The stretches of a curve between one inlier and the next, and beyond the outermost."""

    piece: Piece
    bounds: Floats  # arc lengths; on a closed curve the last is the first, one lap on
    is_significant: Mask  # longer than chance would leave
    is_detour: Mask

    @classmethod
    def of(cls, fitted: Refined) -> "Gaps":
        piece, length = fitted.piece, fitted.piece.line.length
        feet = np.sort(np.clip(fitted.along[fitted.is_inlier], 0, length))
        bounds = np.append(feet, feet[0] + length) if piece.closed else np.concatenate([[0], feet, [length]])
        sizes, margin = np.diff(bounds), _MARGIN * piece.typical_noise
        spacing = median_filter(sizes, min(_NEIGHBOURS, len(sizes)), mode="mirror")
        places = piece.line.at(bounds % length if piece.closed else bounds)
        is_detour = sizes > _DETOUR * np.sqrt(squares(np.diff(places, axis=0))) + margin
        return cls(piece, bounds, sizes > np.maximum(_CHANCE_SPACINGS * spacing, margin), is_detour)

    @property
    def longest(self) -> float:
        """The longest real gap, as a share of the length."""
        return float(np.diff(self.bounds)[self.is_significant].max(initial=0)) / self.piece.line.length

    def forbidden(self, given: Given) -> Mask:
        """The gaps that may not be bridged."""
        is_directed = given == "directed"
        sizes, length = np.diff(self.bounds), self.piece.line.length
        is_long = np.zeros(len(sizes), bool) if is_directed else sizes > LONGEST_GAP * length
        if not self.piece.closed:
            is_long[[0, -1]] = True
            shorter = np.minimum(self.bounds[:-1], length - self.bounds[1:])
            is_long |= (sizes > GAP_OVER_PIECE * shorter) & (not is_directed)
        forbidden = self.is_detour | (self.is_significant & is_long)
        if given == "none":
            forbidden[jumps(self.piece, self.bounds)] = True
        return forbidden

    def parts(self, forbidden: Mask) -> list[Piece]:
        """The stretches between the `forbidden` gaps, the one with most points first."""
        piece, bounds, cuts = self.piece, self.bounds, np.flatnonzero(forbidden)
        if piece.closed:  # unroll two laps, so that one part can run through the start
            bounds = np.append(bounds[:-1], bounds + piece.line.length)
            piece, cuts = Piece.join([piece, piece], False), np.append(cuts, cuts[0] + len(forbidden))
        else:
            cuts = np.concatenate([[-1], cuts, [len(forbidden)]])
        parts = [
            replace(piece.between(bounds[first], bounds[last]), count=float(last - first + 1))
            for first, last in zip(cuts[:-1] + 1, cuts[1:], strict=True)
            if last - first + 1 >= MIN_POINTS and bounds[last] > bounds[first]
        ]
        return sorted(parts, key=lambda part: -part.count)


def supported_part(
    cloud: Cloud, fitted: Refined, degree: int, given: Given = "none"
) -> tuple[Refined | None, list[Piece]]:
    """`fitted`, or its largest part that points support, or None; and the other parts that were cut off."""
    others: list[Piece] = []
    for cuts in range(_CUTS + 1):
        if len(fitted.inliers) < MIN_POINTS - 1:
            break
        gaps = Gaps.of(fitted)
        if not (forbidden := gaps.forbidden(given)).any():
            return replace(fitted, notes=(*fitted.notes, *_notes(gaps, cuts > 0))), others
        if cuts == _CUTS or not (parts := gaps.parts(forbidden)):
            break
        others += parts[1:]
        fitted = replace(refine(cloud, parts[0], degree, _ROUNDS, ends="inward"), warnings=fitted.warnings)
    return None, others


def _notes(gaps: Gaps, is_cut: bool) -> list[str]:
    notes = ["a stretch that no points hold was cut off"] * is_cut
    if gaps.longest > _NOTABLE:
        notes.append(f"the curve bridges a gap with no points that is {gaps.longest:.0%} of its length")
    return notes
