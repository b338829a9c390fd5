"""How the files in this folder were made, with the second release on the path. Never write them again."""

import json
import pickle
from importlib.metadata import version
from pathlib import Path

import numpy as np

import mewls
from mewls.sklearn import MewlsRegressor

HERE = Path(__file__).parent
STEPS = np.arange(60)
MEMBERS = ["fitted", "residuals", "weights", "rank", "score", "cleaned", "trend", "seasonal", "seasons"]


def values_of(kept):
    """What one of the four kinds of object says."""
    if isinstance(kept, mewls.Fit):
        curve = {"value": kept(STEPS + 5.5), "band": kept.band(STEPS[::6] + 5.5)}
        return curve | {name: getattr(kept, name) for name in MEMBERS}
    if isinstance(kept, mewls.Stage):
        return {"reduction": kept.reduction, "entropy": kept.entropy, "value": kept.spline(STEPS)}
    if isinstance(kept, mewls.Curve):
        return {"value": kept(STEPS[::6] / 59), "length": kept.length, "inliers": kept.inliers}
    return {"value": kept.predict(STEPS[:, None] + 0.5)}


def main():
    assert mewls.Fit.__module__ == "mewls._result" and hasattr(mewls.Fit, "trend"), "not the second release"
    rng = np.random.default_rng(0)
    y = 5 + STEPS / 20 + np.sin(STEPS * np.pi / 3) + rng.normal(0, 0.05, 60) + 3 * (STEPS == 20)
    fit = mewls.fit(STEPS, y, season=6)
    arc = np.column_stack([np.cos(STEPS / 30), np.sin(STEPS / 30)]) + rng.normal(0, 0.003, (60, 2))
    made = {"fit": fit, "stage": fit.path[0], "curve": mewls.fit_curve(arc)}
    made["regressor"] = MewlsRegressor(degree=2, season=None).fit(STEPS[:, None], y - fit.seasonal)
    fit.save(HERE / "fit.json")
    for name, kept in made.items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(kept))
    values = {name: values_of(kept) for name, kept in made.items()}
    values["versions"] = {"scikit-learn": version("scikit-learn")}
    (HERE / "values.json").write_text(json.dumps(values, default=lambda array: array.tolist()) + "\n")


if __name__ == "__main__":
    main()
