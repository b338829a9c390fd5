"""A calibration that must rise, level off, and pass through the origin. The data are generated."""

import numpy as np
from common import picture_path
from matplotlib.figure import Figure

import mewls


def main() -> None:
    rng = np.random.default_rng(0)
    dose = np.repeat(np.linspace(0.5, 10, 20), 3)
    response = 2 * np.tanh(dose / 2.5) + rng.normal(0, 0.08, len(dose))
    response[[7, 22, 40, 58]] += [0.8, -0.9, 0.7, -0.8]

    fit = mewls.fit(dose, response, shape=("increasing", "concave"), through=[(0, 0)])

    grid, free = np.linspace(0, 10, 400), mewls.fit(dose, response)
    figure = Figure(figsize=(8, 4), layout="constrained")
    ax = fit.plot(figure.subplots())
    ax.plot(grid, free(grid), "--", color="0.3", linewidth=1, label="with no constraint")
    ax.set(xlabel="dose", ylabel="response")
    ax.legend(loc="lower right", frameon=False)
    figure.savefig(picture_path(__doc__, "calibration.png"))
    print(f"{fit.outliers.sum()} outliers; the least slope is {fit(grid, nu=1).min():z.3f}")


if __name__ == "__main__":
    main()
