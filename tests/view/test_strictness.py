"""The report foresees what each `outlier_tol` flags, without fitting again."""

import numpy as np
import pytest

import mewls
from mewls._views.strictness import TOLERANCES, strictness

T = np.arange(500.0)
Y = np.sin(T / 60)[:, None] + 0.05 * np.random.default_rng(2).standard_t(3, (500, 2))


@pytest.mark.parametrize(
    "options",
    [
        {"y": Y},
        {"y": Y, "per_component": True},
        {"y": Y[:, 0], "weights": 1 + np.cos(T), "reject": [(20, 30)], "keep": [100], "tolerance": 0.2},
        {"y": Y[:, 0], "n_coef": 15, "side": "above"},
        {"y": Y[:, 0], "reduction": 1.5},
        {"y": Y, "per_component": True, "n_coef": 15, "smoothing": 0, "reduction": 4},
    ],
    ids=lambda options: " ".join(options),
)
def test_each_step_flags_what_its_tolerance_does(options):
    fit = mewls.fit(T, **options)
    first_step = strictness(fit, options.get("weights"), list(TOLERANCES)).first_step
    is_judged = np.isin(fit.status, ("good", "suspect", "outlier"))
    for step in 0, 5, 10, len(TOLERANCES) - 1:
        other = mewls.fit(T, outlier_tol=TOLERANCES[step], **options)
        np.testing.assert_array_equal(other.fitted, fit.fitted)
        np.testing.assert_array_equal(other.status == "outlier", is_judged & (first_step <= step))
