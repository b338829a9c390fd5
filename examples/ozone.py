"""The paper's section 5.3: the ten most anomalous hours of ozone at Marylebone Road in December 2002."""

import pandas as pd
from common import LEAST_SQUARES, arguments
from matplotlib.figure import Figure

import mewls


def main() -> None:
    args = arguments(__doc__, "ozone.png", reads_file=True)
    hours = pd.read_csv(args.file, parse_dates=["date"], date_format="ISO8601")
    month = hours[hours["date"].dt.strftime("%Y-%m") == "2002-12"]
    fit = mewls.fit(month["date"], month["o3"], n_coef=len(month) // 2, smoothing=0, n_outliers=10)
    ranked = fit.to_frame().query("outlier").sort_values("rank")
    print(ranked[["rank", "date", "o3", "fitted"]].to_string(index=False, float_format="%.1f"))

    figure = Figure(figsize=(13, 7), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, sharey=True)
    t = pd.date_range(month["date"].min(), month["date"].max(), freq="10min")
    least_squares = mewls.fit(month["date"], month["o3"], n_coef=fit.n_coef, smoothing=0, reduction=1)
    top.plot(month["date"], month["o3"], ".", color="0.55", markersize=4)
    top.plot(t, least_squares(t), **LEAST_SQUARES | {"linestyle": "-"})
    top.set(title="Least squares", ylabel="ozone (ppb)")
    fit.plot(bottom).set(title="Maximum entropy", ylabel="ozone (ppb)")
    figure.savefig(args.output)


if __name__ == "__main__":
    main()
