"""How the files in this folder were made, with the third release on the path. Never write them again."""

import json
import pickle
from importlib.metadata import version
from pathlib import Path

import numpy as np

import mewls
from mewls.sklearn import MewlsRegressor

HERE = Path(__file__).parent
STEPS = np.arange(48)
KNOWN = {"shape": "increasing", "bounds": (0, 6.8), "through": [(0, 1)], "side": "above"}
MEMBERS = ["fitted", "residuals", "weights", "rank", "score", "cleaned", "trend", "seasonal", "seasons"]


def values_of(kept):
    """What a fit or a regressor says, within the data and beyond."""
    t = np.arange(-20, 70, 4.5)
    if not isinstance(kept, mewls.Fit):
        return {"value": kept.predict(t[:, None])}
    curve = {"value": kept(t), "band": kept.band(t[::3])}
    return curve | {name: getattr(kept, name) for name in MEMBERS}


def main():
    assert (Path(mewls.__file__).parent / "_automatic").is_dir(), "another release"
    rng = np.random.default_rng(0)
    noise, spike = rng.normal(0, 0.05, 48), 3 * (STEPS == 20)
    rising = np.sqrt(STEPS + 1) + noise + spike
    wandering = rng.normal(0, 1, 48).cumsum() + 4 * np.sin(STEPS * np.pi / 3) + 6 * noise + 10 * spike
    made = {
        "known": mewls.fit(STEPS, rising, **KNOWN),
        "wrapped": mewls.fit(STEPS, (300 + 3 * STEPS + 20 * (noise + spike)) % 360, wrap=360),
        "seasonal": mewls.fit(STEPS, wandering, season=6),
        "regressor": MewlsRegressor(**KNOWN).fit(STEPS[:, None], rising),
    }
    assert made["seasonal"]._model.parts.trend is not None, "the series must wander"
    for name, kept in made.items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(kept))
        if isinstance(kept, mewls.Fit):
            kept.save(HERE / f"{name}.json")
    values = {name: values_of(kept) for name, kept in made.items()}
    values["versions"] = {"scikit-learn": version("scikit-learn")}
    (HERE / "values.json").write_text(json.dumps(values, default=lambda array: array.tolist()) + "\n")


if __name__ == "__main__":
    main()
