"""Wind that veers about north, with and without `wrap`. The data are generated."""

import numpy as np
from common import picture_path
from matplotlib.figure import Figure

import mewls


def main() -> None:
    rng, minutes = np.random.default_rng(0), np.arange(1000)
    direction = 25 * np.sin(minutes / 90) + rng.normal(0, 8, len(minutes))
    direction[50::120] += rng.uniform(70, 290, 8)
    direction %= 360

    fit = mewls.fit(minutes, direction, wrap=360)

    plain = mewls.fit(minutes, direction)
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    plain.plot(top).set(xlabel="", ylabel="degrees, as plain numbers")
    fit.plot(bottom).set(xlabel="minutes", ylabel="degrees, with wrap=360")
    figure.savefig(picture_path(__doc__, "wind_direction.png"))
    print(f"{fit.outliers.sum()} outliers; without wrap, {plain.outliers.sum()}")


if __name__ == "__main__":
    main()
