"""A daily cycle carried across an outage, within the bounds of relative humidity. The data are generated."""

import numpy as np
from common import picture_path
from matplotlib.figure import Figure

import mewls


def main() -> None:
    rng, hours = np.random.default_rng(3), np.arange(21 * 24)
    weather = np.convolve(rng.normal(0, 1, len(hours)), 0.95 ** np.arange(80), "same")
    true = np.minimum(83 + 20 * np.cos(hours * np.pi / 12) + weather + rng.normal(0, 1, len(hours)), 100)
    outage = (hours >= 260) & (hours < 340)
    humidity = np.where(outage, np.nan, true) - 35 * np.isin(hours, [215, 385])

    fit = mewls.fit(hours / 24, humidity, bounds=(0, 100))

    figure = Figure(figsize=(9, 4), layout="constrained")
    ax = fit.plot(figure.subplots())
    ax.plot(hours[outage] / 24, true[outage], "x", color="0.3", markersize=3)
    ax.set(xlim=(8, 17), xlabel="day; crosses are the readings that were lost", ylabel="humidity (%)")
    figure.savefig(picture_path(__doc__, "humidity.png"))
    error = np.sqrt(np.mean((fit.cleaned - true)[outage] ** 2))
    print(f"{fit.outliers.sum()} outliers; the outage is filled to {error:.1f} points RMS")


if __name__ == "__main__":
    main()
