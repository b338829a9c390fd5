"""`status`, and the options by which a caller decides: keep, reject, valid, tolerance, stuck and max_gap."""

import json
import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pytest

import mewls
from mewls._splines.lookup import Lookup
from mewls.sklearn import MewlsRegressor

T = np.arange(300.0)
TIMES = pd.date_range("2024-03-01", periods=300, freq="h", tz="Europe/Rome")
SPIKES = [40, 150, 260]
PUBLISHED = {"smoothing": 0, "n_coef": 15, "n_outliers": 3}
SOLVERS = pytest.mark.parametrize("solver", [{}, {"n_coef": 30}, {"bounds": (0, 50)}], ids=str)


def series(seed=0):
    y = 10 + np.sin(T / 30) + np.random.default_rng(seed).normal(0, 0.05, len(T))
    y[SPIKES] += 3
    return y


def rows(fit, word):
    return np.flatnonzero(fit.status == word).tolist()


@pytest.fixture(scope="module")
def eventful():
    y, weights = series(), np.ones(300)
    y[5], y[10], y[200:230], weights[15] = np.nan, 25, y[200], 0
    return mewls.fit(T, y, weights=weights, keep=[150], reject=[(60, 70)], valid=(0, 20), max_gap=5)


def test_each_status_says_what_the_other_members_hold(eventful):
    wanted = {"missing": [5], "invalid": [10], "unused": [15], "kept": [150], "outlier": [40, 260]}
    wanted |= {"rejected": list(range(60, 71)), "stuck": list(range(200, 230))}
    assert {word: rows(eventful, word) for word in wanted} == wanted
    is_flagged = np.isin(eventful.status, ["outlier", "invalid", "rejected"])
    np.testing.assert_array_equal(eventful.outliers, is_flagged)
    np.testing.assert_array_equal(eventful.rank > 0, is_flagged)
    cleaned = np.where(is_flagged | (T == 5), eventful.fitted, eventful.y)
    np.testing.assert_array_equal(eventful.cleaned, np.where((T >= 60) & (T <= 70), np.nan, cleaned))
    assert eventful.weights.sum() == pytest.approx(1) and not eventful.status.flags.writeable
    frame = eventful.to_frame()
    assert frame.columns[-1] == "status" and frame["status"].tolist() == eventful.status.tolist()


def test_a_doubted_row_is_suspect_unless_something_else_settles_it(monkeypatch):
    monkeypatch.setattr(Lookup, "doubtful", lambda self, q: np.ones(len(q), bool))
    y = np.where(T == 10, np.nan, series())
    fit = mewls.fit(T, y, keep=[8], reject=[9])
    assert fit.status[[7, 8, 9, 10, 40]].tolist() == ["suspect", "kept", "rejected", "missing", "outlier"]
    assert not fit.outliers[7] and fit.cleaned[7] == y[7]


@SOLVERS
def test_kept_rows_bend_the_curve(solver):
    y = series(1)
    y[100:106] += 2
    kept, rejected = (mewls.fit(T, y, **solver, **{word: [(100, 105)]}) for word in ("keep", "reject"))
    assert rows(kept, "kept") == list(range(100, 106)) and kept.outliers[SPIKES].all()
    assert kept.weights[100:106].min() > 0.99 * kept.weights.max()
    assert (kept.fitted - rejected.fitted)[100:106].mean() > (0.02 if "n_coef" in solver else 1)


@pytest.mark.parametrize("solver", [{}, {"n_coef": 30}, PUBLISHED, {"wrap": 360}], ids=str)
def test_rejected_and_invalid_rows_are_as_good_as_missing(solver):
    y = series(2)
    y[20], y[100:130] = -4, y[100:130] + 0.2
    fit = mewls.fit(T, y, reject=(100, 129), valid=(0, None), **solver)
    is_out = np.isin(fit.status, ["rejected", "invalid"])
    without = mewls.fit(T, np.where(is_out, np.nan, y), **solver)
    assert np.flatnonzero(is_out).tolist() == [20, *range(100, 130)]
    for member in "fitted", "noise", "weights", "cleaned":
        np.testing.assert_array_equal(getattr(fit, member), getattr(without, member))
    assert sorted(fit.rank[fit.outliers]) == list(range(1, 32 + without.outliers.sum()))


def test_a_decision_outranks_valid_and_the_ends_of_valid_are_valid():
    y = series()
    fit = mewls.fit(T, y, valid=(y.min(), 12), keep=[40], reject=[150])
    assert fit.status[SPIKES].tolist() == ["kept", "rejected", "invalid"] and rows(fit, "invalid") == [260]


@pytest.mark.parametrize(
    "reject",
    [
        TIMES.isin(TIMES[[3, 4, 5, 9]]),
        pd.Series(TIMES.isin(TIMES[[3, 4, 5, 9]]), dtype="boolean"),
        TIMES[[3, 4, 5, 9]],
        [(TIMES[3], TIMES[5]), TIMES[9]],
        [("2024-03-01T02:00Z", "2024-03-01T04:30Z"), "2024-03-01T09:00+01:00"],
    ],
)
def test_the_forms_of_a_decision(reject):
    assert rows(mewls.fit(TIMES, series(), reject=reject), "rejected") == [3, 4, 5, 9]


def test_open_ends_and_rounded_values_of_t():
    fit = mewls.fit(T * 0.1, series(), reject=[(None, 0.1), 0.3, (29.8, None)])
    assert rows(fit, "rejected") == [0, 1, 3, 298, 299]


def test_a_decision_that_matches_no_reading_is_a_warning():
    with pytest.warns(mewls.MewlsWarning, match="Entry 2 of reject= matches no reading") as caught:
        fit = mewls.fit(T, series(), reject=[3, 3.5])
    assert rows(fit, "rejected") == [3] and len(fit.notes) == 1 and caught[0].filename == __file__


@SOLVERS
def test_a_reading_within_tolerance_is_no_outlier(solver):
    y = series(3)
    y[[80, 200]] += 0.7
    fit = mewls.fit(T, y, tolerance=1, **solver)
    assert mewls.fit(T, y, **solver).outliers[[80, 200]].all()
    assert np.flatnonzero(fit.outliers).tolist() == SPIKES and fit.weights.sum() == pytest.approx(1)


def test_a_run_is_flagged_once_it_lasts_as_long_as_stuck():
    y = series(4)
    y[20:32], y[60:73], y[100:102] = y[20], y[60], y[100]
    times = TIMES + pd.to_timedelta(72 * (T > 100), "h")  # two equal readings, an outage apart, are no run
    fit = mewls.fit(times, y, stuck=pd.Timedelta("12h"))
    assert rows(fit, "stuck") == [*range(20, 32), *range(60, 73)]
    assert fit.outliers[60:73].all() and not fit.outliers[20:32].any()
    np.testing.assert_array_equal(fit.cleaned[60:73], fit.fitted[60:73])


@pytest.mark.parametrize("seed", range(3))
def test_max_gap_against_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    t = rng.permutation(np.sort(rng.integers(0, 400, 300)))
    y = np.where((rng.random(300) < 0.4) | (t < 9), np.nan, np.sin(t / 40) + rng.normal(0, 0.05, 300))
    filled, fit = mewls.fit(t, y), mewls.fit(t, y, max_gap=4)
    is_replaced, wanted = filled.outliers | np.isnan(y), filled.cleaned.copy()
    for row in np.flatnonzero(is_replaced):
        before, after = t[~is_replaced & (t <= t[row])], t[~is_replaced & (t >= t[row])]
        if not (len(before) and len(after)) or after.min() - before.max() > 4:
            wanted[row] = np.nan
    np.testing.assert_array_equal(fit.cleaned, wanted)
    assert 0 < np.isnan(wanted).sum() < is_replaced.sum()


def test_components_share_a_status_or_have_one_each():
    y, mask = np.column_stack([series(5), series(6)]), np.zeros((300, 2), bool)
    y[7, 1], y[9, 0], mask[11, 1] = 30, np.nan, True
    joint = mewls.fit(T, y, valid=(0, [50, 20]))
    assert joint.status[[7, 9]].tolist() == ["invalid", "missing"]
    each = mewls.fit(T, y, valid=(0, [50, 20]), reject=mask, per_component=True, tolerance=[4, 0])
    wanted = [["good", "invalid"], ["missing", "good"], ["good", "rejected"], ["good", "outlier"]]
    assert each.status[[7, 9, 11, 40]].tolist() == wanted
    assert list(each.to_frame())[-2:] == ["status_y0", "status_y1"]


def test_options_are_converted_to_the_units_of_the_data():
    y = series()
    y[100:120] = y[100]
    plain = mewls.fit(T, y, valid=(9.1, 12), tolerance=0.5, stuck=6, max_gap=3, reject=[(60, 120)])
    options = {"valid": (910 * u.cm, 1200 * u.cm), "tolerance": 50 * u.cm, "stuck": 0.1 * u.min}
    fit = mewls.fit(T * u.s, y * u.m, **options, max_gap=3000 * u.ms, reject=[(1 * u.min, 2 * u.min)])
    np.testing.assert_array_equal(fit.status, plain.status)
    np.testing.assert_array_equal(fit.cleaned, plain.cleaned)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": [(3, 6)], "reject": [5]}, "keep and reject both name the row at position 5"),
        ({"keep": np.ones(7, bool)}, r"keep must be a mask of shape \(300,\)"),
        ({"reject": (T > 5).astype(int)}, "astype"),
        ({"reject": [(9, 3)]}, "entry 1 runs backward"),
        ({"reject": [(1, 2, 3)]}, "pairs"),
        ({"reject": [3, np.nan]}, "entry 2 is missing"),
        ({"reject": ["noon"]}, "reject must hold numbers"),
        ({"reject": True}, "reject must be a mask"),
        ({"keep": [3], **PUBLISHED}, "keep= has no part in the published method"),
        ({"valid": 14}, "valid must be a pair"),
        ({"valid": (14, 0)}, "low below high"),
        ({"valid": (100, 200)}, "too few points.*300 invalid"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"stuck": 0}, "stuck must be a length of t, above 0"),
        ({"max_gap": pd.Timedelta("1h")}, "max_gap must be one number"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, message):
    with pytest.raises(mewls.InputError, match=message):
        mewls.fit(T, series(), **options)


def test_fit_many_and_the_regressor_take_the_options():
    options = {
        "keep": [40],
        "reject": [(3, 5)],
        "valid": (0, 12.5),
        "tolerance": 0.3,
        "max_gap": 2,
        "stuck": 9,
    }
    wanted = mewls.fit(T, series(), **options)
    many = mewls.fit_many({"a": (T, series())}, **options)["a"]
    for fit in many, MewlsRegressor(**options).fit(T[:, None], series()).fit_:
        np.testing.assert_array_equal(fit.status, wanted.status)
        np.testing.assert_array_equal(fit.cleaned, wanted.cleaned)


def test_a_saved_fit_keeps_its_statuses_gaps_and_options(eventful, tmp_path):
    eventful.save(tmp_path / "fit.json")
    for fit in mewls.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(eventful)):
        np.testing.assert_array_equal(fit.status, eventful.status)
        np.testing.assert_array_equal(fit.cleaned, eventful.cleaned)
        fit.save(tmp_path / "again.json")
        assert (tmp_path / "again.json").read_text() == (tmp_path / "fit.json").read_text()
    document = json.loads((tmp_path / "fit.json").read_text())
    assert document["version"] == 4
    options = document["record"]["options"]
    assert (options["reject"], options["max_gap"], options["degree"]) == ([[60, 70]], 5, 3)


def test_a_file_of_version_4_opens():
    fit = mewls.load(Path(__file__).with_name("fit_version_4.json"))
    assert fit.status[:6].tolist() == ["missing", "good", "rejected", "invalid", "kept", "unused"]
    assert np.isnan(fit.cleaned).nonzero()[0].tolist() == [0]


@pytest.mark.parametrize("name", ["first_release/automatic", "second_release/fit", "third_release/known"])
def test_fits_of_earlier_releases_gain_a_status(name):
    path = Path(__file__).parents[1] / "ecosystem" / name
    for fit in mewls.load(path.with_suffix(".json")), pickle.loads(path.with_suffix(".pickle").read_bytes()):
        np.testing.assert_array_equal(fit.status == "outlier", fit.outliers)
        assert "good" in fit.status
