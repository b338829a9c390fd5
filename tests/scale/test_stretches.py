"""A rough series in overlapping stretches, on Dask's local scheduler, against the fit in memory."""

import gc
import pickle
from dataclasses import replace

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import mewls
import mewls.dask
from mewls._automatic.notes import NO_CURVE
from mewls._dask import graphs, seams, stretch
from mewls._dask.pieces import Pieces
from mewls._splines.model import Model

ROWS = 6000
pytestmark = pytest.mark.usefixtures("short_stretches", "one_thread")


@pytest.fixture(scope="module")
def frame(walk):
    return walk(ROWS)


@pytest.fixture(scope="module")
def in_memory(frame):
    return mewls.fit(frame.t, frame.y)


def fitted(frame, y="y", parts=3, **options):
    fit = mewls.dask.fit("t", y, data=dd.from_pandas(frame, npartitions=parts, sort=False), **options)
    assert isinstance(fit._model, Pieces) and all(map(len, fit._model.layout.edges))
    return fit, fit.to_frame().compute().sort_index()


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def assert_ranked(rows):
    ranks, scores = (rows.filter(regex=f"^{name}").to_numpy().ravel() for name in ("rank", "score"))
    order = np.argsort(ranks)[np.count_nonzero(ranks == 0) :]
    assert ranks[order].tolist() == list(range(1, len(order) + 1)) and np.all(np.diff(scores[order]) <= 0)


def assert_gathers_to_the_same(fit, t, tmp_path):
    """The whole spline, saved or pickled, against the answers of the pieces."""

    def answers(own):
        return [own(t), own(t, 1), *own.band(t), *own.band(t, 0.5, prediction=True)]

    apart, size = answers(fit), fit.n_coef
    assert repr(fit).startswith("DaskFit(") and "gathered" not in vars(fit._model)
    fit.save(tmp_path / "fit.json")
    for copy in fit, mewls.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        np.testing.assert_allclose(answers(copy), apart, rtol=1e-7, atol=1e-9)
        assert copy.n_coef == len(copy.spline.c) == len(copy.knots) + fit.degree + 1 == size
        assert copy.seasons == fit.seasons and np.array_equal(copy.path[-1].spline.c, fit.spline.c)
    return copy


def test_a_walk_is_fitted_as_in_memory(frame, in_memory, tmp_path):
    seen = []
    fit, rows = fitted(frame, progress=seen.append)
    assert rms(rows.fitted - frame.truth) < min(0.75, 1.01 * rms(in_memory.fitted - frame.truth))
    apart, at_seams = rows.fitted - in_memory.fitted, np.add.outer(fit._model.layout.edges[0], range(-50, 50))
    assert rms(apart) < 0.1 and rms(apart[at_seams.ravel()]) < 0.1
    assert np.array_equal(rows.outlier, in_memory.outliers) and fit.n_outliers == ROWS // 50
    assert_ranked(rows)
    assert np.corrcoef(rows.score, in_memory.score)[0, 1] > 0.99
    assert rows.weight.sum() == pytest.approx(1) and fit.notes == () and fit.converged
    for name, share in {"mse": 0.1, "reduction": 0.1, "entropy": 1e-3, "multiplier": 0.6}.items():
        assert getattr(fit, name) == pytest.approx(getattr(in_memory, name), rel=share), name
    assert rms(np.ptp(fit.band(frame.t), 0) / np.ptp(in_memory.band(frame.t), 0) - 1) < 0.05
    assert np.array_equal(fit(frame.t), rows.fitted) and np.isnan(fit([np.nan])) and fit([]).shape == (0,)
    assert seen == sorted(seen) and seen[-1] == 1 and np.diff([0, *seen]).max() < 0.1
    copy = assert_gathers_to_the_same(fit, np.linspace(-5, ROWS + 5, 20_001), tmp_path)
    pd.testing.assert_frame_equal(copy.to_frame().compute(), rows)
    assert rms(fit.path[0].spline(frame.t) - in_memory.path[0].spline(frame.t)) < 0.2


def test_partitions_order_and_files_change_no_bit(frame, monkeypatch, tmp_path):
    frame = frame.assign(t=frame.t // 2, w=1 + frame.index % 3 / 7)
    expected = fitted(frame, weights="w")[1]
    monkeypatch.setattr(graphs, "FEW", 1)  # so that these go through a shuffle
    monkeypatch.setattr(graphs, "room", lambda: 0)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        fit, rows = fitted(frame.sample(frac=1, random_state=0), parts=5, weights="w")
    pd.testing.assert_frame_equal(rows, expected, check_exact=True)
    assert list(tmp_path.glob("mewls-*/*"))
    del fit
    gc.collect()
    assert not list(tmp_path.glob("mewls-*"))


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_a_seam_is_as_smooth_as_the_spline(degree):
    """Two curves a step apart, on unrelated knots."""
    rng = np.random.default_rng(degree)

    def curve(low, high, level):
        knots = seams.clamped([np.sort(rng.uniform(low, high, 12))], low, high, degree)
        coef = level + rng.normal(0, 0.01, (len(knots) - degree - 1, 1))
        band, one = np.ones((1, len(coef), degree + 1)), np.ones((1, 1))
        return seams.Piece(Model(knots, degree, coef, False, one[0], band, np.empty(0), one, 100.0), -coef)

    left, right, x = curve(0, 7, 0), curve(3, 10, 1), np.linspace(-1, 11, 2401)
    pieces = [
        seams.blended(left, None, seams.cropped(right, 4, 6), (-1, 11)),
        seams.blended(right, seams.cropped(left, 4, 6), None, (-1, 11)),
    ]
    whole = seams.joined(pieces).model
    for own, where in (left, x <= 4), (right, x >= 6), (pieces[0], x <= 6), (pieces[1], x >= 4):
        np.testing.assert_allclose(whole.evaluate(x[where]), own.model.evaluate(x[where]), atol=1e-12)
        np.testing.assert_allclose(*(it.half_width(x[where], 0.9, True) for it in (whole, own.model)))
    assert np.all(np.diff(whole.knots[(whole.knots > 0) & (whole.knots < 10)]) > 0)
    assert abs(BSpline(whole.knots, whole.coef, degree)(x[(x > 4) & (x < 6)], 1)).max() < 1.5


@pytest.mark.parametrize("per_component", [False, True])
def test_components_gaps_ties_weights_and_zoned_times(frame, walk, per_component, tmp_path):
    rng, frame = np.random.default_rng(1), frame.assign(z=100 * walk(ROWS, 1).y, w=1.0)
    frame.loc[rng.random(ROWS) < 0.05, "w"] = 0.0
    frame.loc[:40, "y"] = frame.loc[2000:3600, "z"] = np.nan  # longer than a stretch
    frame["t"] = pd.Timestamp("2024-03-30", tz="Europe/Rome") + pd.to_timedelta(frame.t // 2, "min")
    frame = pd.concat([frame, frame[100:101]], ignore_index=True)  # an outlier and its twin
    options = {"per_component": per_component, "season": None}
    fit, rows = fitted(frame.sample(frac=1, random_state=0), ["y", "z"], weights="w", **options)
    memory = mewls.fit(frame.t, frame[["y", "z"]], weights=frame.w, **options)
    expected = memory.to_frame()
    assert list(rows)[len(frame.columns) :] == list(expected)[3:]
    flags, scores = list(rows.filter(regex="^outlier")), list(rows.filter(regex="^score"))
    assert (rows[flags] != expected[flags]).to_numpy().sum() <= 2
    assert rows[scores].isna().equals(expected[scores].isna())
    is_used = rows[scores[-1]].notna()
    assert rms((rows.fitted_z - expected.fitted_z)[is_used]) < 15
    assert rms((rows.cleaned_y - expected.cleaned_y)[is_used]) < 0.1
    assert rms(rows.cleaned_z[2000:3600] - expected.cleaned_z[2000:3600]) < 300
    assert fit.mse == pytest.approx(memory.mse, rel=0.1)
    assert_ranked(rows)
    np.testing.assert_allclose(fit(frame.t), rows[["fitted_y", "fitted_z"]])
    assert_gathers_to_the_same(fit, frame.t + pd.Timedelta("20s"), tmp_path)


def test_weights_and_noise_mean_the_same_in_every_stretch(frame):
    weights = np.where(frame.t < ROWS / 2, 1.0, 1 / 16)
    y = frame.truth + (frame.y - frame.truth) / np.sqrt(weights)
    noise, t = weights.mean() ** -0.5, [500, ROWS - 500]
    fit, rows = fitted(frame.assign(y=y, w=weights), weights="w", noise=noise)
    expected = mewls.fit(frame.t, y, weights=weights, noise=noise)
    assert rows.weight[: ROWS // 2].sum() == pytest.approx(16 / 17, rel=0.01)
    np.testing.assert_allclose(fit._model.noise(np.array(t)), expected.noise[t, None], rtol=0.15)


@pytest.mark.parametrize("stop", [{"n_outliers": 25}, {"reduction": 4}, {"mse": 0.4}], ids=str)
def test_a_stop_holds_for_the_whole_series(frame, stop):
    """All the spikes are in the first half, so the second must be left in peace."""
    frame = frame.assign(y=frame.y - 30 * ((frame.t > ROWS / 2) & (frame.t % 50 == 0)))
    (fit, rows), expected = fitted(frame, **stop), mewls.fit(frame.t, frame.y, **stop)
    [(name, value)] = stop.items()
    assert getattr(fit, name) == pytest.approx(value, rel=0.01)
    assert rows.outlier.sum() == fit.n_outliers
    assert rows.outlier[ROWS // 2 :].sum() <= 2 * expected.outliers[ROWS // 2 :].sum()
    assert rms(rows.fitted - frame.truth) < 1.15 * rms(expected.fitted - frame.truth)


def test_stops_at_and_beyond_least_squares(frame):
    fit, rows = fitted(frame[:3000], n_outliers=0)
    assert (fit.reduction, len(fit.path), fit.n_outliers) == (1, 1, 0)
    np.testing.assert_allclose(rows.weight, 1 / 3000)
    with pytest.raises(mewls.InputError, match="least squares already gives"):
        fitted(frame[:3000], mse=1e4)


def test_seasons_found_given_and_too_long(frame):
    cycle = 5 * np.sin(2 * np.pi * frame.t[:3000] / 24)
    frame = frame[:3000].assign(y=frame.y + cycle)
    assert fitted(frame)[0].seasons == pytest.approx((24,), rel=1e-3)
    fit = fitted(frame, season=[24, 2000])[0]
    assert fit.seasons == (24,) and "A season of 2000 is left out" in fit.notes[0]
    rows = fit._decomposed().compute()
    assert rms(rows.seasonal - cycle) < 0.4 and rms(rows.trend - frame.truth) < 3
    np.testing.assert_allclose(rows.trend, fit._model.trend(frame.t.to_numpy())[:, 0], atol=0.01)


def test_a_doubt_says_where_it_lies(frame, monkeypatch):
    def doubtful(sources, *more):
        outcome, first = solve(sources, *more), sources[0].x[0]
        doubts = (f"Odd by {first}.",) if first > 3500 else (NO_CURVE,)
        return replace(outcome, solution=replace(outcome.solution, doubts=doubts, cautions=("Everywhere.",)))

    solve = stretch.solve
    monkeypatch.setattr(stretch, "solve", doubtful)
    where = r"In 2 of 6 stretches, the first from t = 4063.0: Odd by 3963"
    with pytest.warns(mewls.AmbiguousFitWarning, match=where) as caught:
        fit = fitted(frame)[0]
    assert fit.notes == (str(caught[0].message), "Everywhere.") and caught[0].filename == __file__


def test_data_that_change_are_refused(frame):
    shift = [0]
    data = dd.from_pandas(frame[:3000], npartitions=2)
    data = data.map_partitions(lambda part: part.assign(y=part.y + shift[0]), meta=frame[:0])
    lazy = mewls.dask.fit("t", "y", data=data).to_frame()
    shift[0] = 1
    with pytest.raises(mewls.InputError, match="changed"):
        lazy.compute()


def test_a_curve_delivered_at_an_odd_address_can_be_evaluated(in_memory):
    model = in_memory._model
    knots = np.frombuffer(b"0" + model.knots.tobytes(), offset=1)
    delivered = graphs.Parts.repeat(seams.Piece(replace(model, knots=knots), model.coef), 1)
    found = delivered.map("evaluate", lambda piece: piece.model.evaluate(np.ones(1))).compute()
    assert not knots.flags.aligned and found == [in_memory(1.0)]
