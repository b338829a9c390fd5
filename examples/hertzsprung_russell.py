"""The paper's section 5.1: the main sequence among the stars of the Yale parallax catalogue."""

import numpy as np
import pandas as pd
from common import LEAST_SQUARES, arguments
from matplotlib.figure import Figure

import mewls

PAPER_KNOTS = np.array([0.286, 0.397, 0.658, 0.757])  # on B-V scaled to [0, 1]
REDUCTION = 100  # the paper states none
SUN = (0.66, 4.8)


def main() -> None:
    args = arguments(__doc__, "hertzsprung_russell.png", reads_file=True)
    stars = pd.read_csv(args.file).dropna(subset=["V", "BV", "Para"]).query("Para > 0")
    colour = stars["BV"].rename("B-V colour index")
    magnitude = (stars["V"] + 5 * (np.log10(stars["Para"]) + 1)).rename("absolute magnitude")
    knots = colour.min() + PAPER_KNOTS * (colour.max() - colour.min())
    fit = mewls.fit(colour, magnitude, knots=knots, smoothing=0, reduction=REDUCTION)
    least_squares = fit.path[0].spline
    print(f"{len(stars):,} stars, {fit.outliers.sum():,} outliers. The Sun has magnitude {SUN[1]}.")
    print(f"At its colour least squares gives {least_squares(SUN[0]):.2f} and the fit {fit(SUN[0]):.2f}.")

    figure = Figure(figsize=(12, 7), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    t = np.linspace(colour.min(), colour.max(), 1000)
    left.scatter(colour, magnitude, s=4, color="0.65", linewidths=0)
    left.plot(t, least_squares(t), **LEAST_SQUARES)
    left.set(title="Least squares", xlabel=colour.name, ylabel=magnitude.name)
    fit.plot(right).set_title(f"Maximum entropy, r = {REDUCTION}: the redder, the less weight", pad=24)
    for ax in (left, right):
        ax.plot(*SUN, "*", color="gold", markeredgecolor="black", markersize=13, zorder=7, label="the Sun")
    left.legend()
    # A few very red stars stretch the axis, and by custom the brightest are at the top.
    left.set(xlim=(-0.45, 2.3), ylim=(magnitude.max() + 1, magnitude.min() - 1))
    figure.savefig(args.output)


if __name__ == "__main__":
    main()
