"""The paper's Example 1: 44 points with 12 gross outliers, the path from least squares, and its entropy."""

from functools import partial
from typing import Any

import numpy as np
from common import LEAST_SQUARES, Trial, arguments
from matplotlib.figure import Figure

import mewls
from mewls._support.samples import Sample, profile

SPLINE: dict[str, Any] = {"degree": 2, "n_coef": 17, "smoothing": 0}  # the paper's 20 knots
PUBLISHED: dict[str, Any] = SPLINE | {"reduction": 500}


def flags_the_outliers(fit: mewls.Fit, sample: Sample) -> bool:
    return np.array_equal(fit.outliers, sample.bad)


def main() -> None:
    args = arguments(__doc__, "profile.png")
    isolated = Trial("Isolated outliers", partial(profile, isolated=True), PUBLISHED, flags_the_outliers)
    anywhere = Trial("Outliers anywhere", profile, PUBLISHED, flags_the_outliers)
    sample, choice = isolated.choose(args.seed)
    caption = "\n".join([choice, isolated.count_failures(args.draws), anywhere.count_failures(args.draws)])
    print(caption)
    fit = mewls.fit(sample.t, sample.y, **PUBLISHED)
    t = np.linspace(0, 1, 400)

    figure = Figure(figsize=(12, 8), layout="constrained")
    (start, between), (end, entropy) = figure.subplots(2, 2)
    for ax in (start, between):
        ax.plot(sample.t, sample.y, ".", color="0.4")
        ax.plot(t, fit.path[0].spline(t), **LEAST_SQUARES)
    start.plot(sample.t, sample.truth, color="tab:green", linewidth=1, label="true profile")
    for reduction in (2, 4):
        stage = mewls.fit(sample.t, sample.y, **SPLINE, reduction=reduction)
        between.plot(t, stage(t), label=f"r = {reduction}")
    start.set_title("Least squares")
    between.set_title("Along the path")
    start.legend()
    between.legend()
    fit.plot(end).set_title("r = 500", pad=24)
    fit.plot(entropy, view="path").set_title("Entropy along the path")

    figure.supxlabel(caption)
    figure.savefig(args.output)


if __name__ == "__main__":
    main()
