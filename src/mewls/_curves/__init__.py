"""Curves in unordered points: find ridges of their density, link them, and fit a spline to each.

Start at `finding.py`. The stages are `seeds`, `tracing`, `support`, `linking`, `refine` and `gaps`.

    noise       the points' standard deviation across a curve, and the unit of most distances
    bandwidth   half the length of a local fit
    foot        the place on a curve that is nearest to a point
    flank       the strip beside a ridge, which gives the density of the background
    contrast    the ridge's peak density over the background's
    log ratio   a log likelihood ratio, in nats
    piece       a rough polyline; a chain is several, linked
    ribbon      repeated passes along one curve, each of which is a strand

A constant's comment says what it is for. Unless it gives a derivation, the value is empirical: check a change
against the scenes in `tests/curves`.
"""
