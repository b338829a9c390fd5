"""The paper's Example 2: an Archimedean spiral with every other point displaced."""

from typing import Any

import numpy as np
from common import LEAST_SQUARES, Trial, arguments, follows_truth
from matplotlib.figure import Figure

import mewls
from mewls._support.samples import spiral

PUBLISHED: dict[str, Any] = {"n_coef": 20, "smoothing": 0, "reduction": 1e4}  # the paper states none


def main() -> None:
    args = arguments(__doc__, "spiral.png")
    trial = Trial("Spiral", spiral, PUBLISHED, follows_truth)
    sample, choice = trial.choose(args.seed)
    caption = f"{choice}\n{trial.count_failures(args.draws)}"
    print(caption)
    published = mewls.fit(sample.t, sample.y, **PUBLISHED)
    automatic = mewls.fit(sample.t, sample.y)
    t = np.linspace(sample.t[0], sample.t[-1], 2000)

    figure = Figure(figsize=(13, 7), layout="constrained")
    left, right = figure.subplots(1, 2)
    published.plot(left, view="curve").set_title("Published method", pad=24)
    automatic.plot(right, view="curve").set_title("Automatic mode", pad=24)
    left.plot(*published.path[0].spline(t).T, **LEAST_SQUARES)
    left.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=9, borderaxespad=0)

    figure.supxlabel(caption)
    figure.savefig(args.output)


if __name__ == "__main__":
    main()
