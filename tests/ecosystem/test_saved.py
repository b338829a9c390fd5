import json
import pickle
import pickletools
import re
import subprocess
import sys
import zlib
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mewls
from mewls._results.document import decode_array, encode_array

HERE = Path(__file__).parent
STEPS = np.arange(80)
Y = np.sin(STEPS / 9) + np.random.default_rng(0).normal(0, 0.03, 80) + 2 * (STEPS == 20)
PAIR = np.column_stack([np.where(STEPS == 5, np.nan, Y), 1e12 * Y[::-1]])
LONG = np.random.default_rng(1).uniform(0, 1, 5000)

CYCLES = (
    30
    + np.tile([0, 4, 1, 7, 2, 0, -3, -5, 0, -2, 1, -5], 20)
    + np.random.default_rng(3).normal(0, 0.5, 240).cumsum()
)

CASES = {
    "automatic": (STEPS / 7, Y, {}),
    "published": (STEPS, Y, {"degree": 2, "n_coef": 9, "smoothing": 0, "reduction": 30}),
    "exact": (STEPS, 2.0 * STEPS + 50 * (STEPS == 20), {}),
    "far integers": (1_700_000_000_000_000_001 + STEPS, 1e-12 * Y, {}),
    "far floats": (2_457_000.3 + STEPS, Y[:, None], {}),
    "nanoseconds": (np.datetime64("2024-01-01", "ns") + STEPS, Y, {}),
    "days": (np.datetime64("1500-01-01") + STEPS, Y, {}),
    "zoned": (pd.date_range("2024-10-26", periods=80, freq="h", tz="Europe/Rome", name="é"), Y, {}),
    "durations": (STEPS.astype("m8[h]"), Y, {}),
    "periodic": (STEPS, Y, {"periodic": 18 * np.pi}),
    "components": (STEPS, PAIR, {"weights": STEPS % 7}),
    "per component": (STEPS, PAIR, {"per_component": True}),
    "seasonal": (np.arange(240), CYCLES, {"season": 12}),
    "packed": (LONG, np.sin(9 * LONG) + np.random.default_rng(2).normal(0, 0.1, 5000), {}),
}


def assert_same(found, wanted):
    """Every field, public or private, down to the last bit."""
    if is_dataclass(wanted):
        for field in fields(wanted):
            assert_same(getattr(found, field.name), getattr(wanted, field.name))
    elif isinstance(wanted, tuple):
        for pair in zip(found, wanted, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(found, wanted, strict=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


@pytest.mark.parametrize("case", CASES)
def test_everything_comes_back_exactly(case, path):
    t, y, options = CASES[case]
    fit = mewls.fit(t, y, **options)
    fit.save(path)
    loaded = mewls.load(path)
    assert_same(loaded, fit)
    assert repr(loaded) == repr(fit)
    new = fit.t + (fit.t[1] - fit.t[0]) * 3
    assert_same((loaded(new), loaded(new, 1), loaded.cleaned), (fit(new), fit(new, 1), fit.cleaned))
    assert_same(loaded.band(new, 0.9, prediction=True), fit.band(new, 0.9, prediction=True))
    assert_same((loaded.trend, loaded.seasonal, loaded.seasons), (fit.trend, fit.seasonal, fit.seasons))
    json.loads(path.read_bytes().decode("ascii"), parse_constant=pytest.fail)
    assert_same(pickle.loads(pickle.dumps(fit)), fit)


def test_pickles_name_no_private_class():
    fit, curve = (
        mewls.load(HERE / "fit_version_2.json"),
        mewls.load(HERE.parent / "curves/curve_version_1.json"),
    )
    for kept in fit, fit.path[0], curve:
        words = [str(word) for _, word, _ in pickletools.genops(pickle.dumps(kept))]
        assert "mewls" in words and not [word for word in words if word.startswith(("mewls.", "scipy"))]
    assert_same(pickle.loads(pickle.dumps(curve)), curve)
    assert_same(pickle.loads(pickle.dumps(fit.path[0])).spline.tck, fit.path[0].spline.tck)


def test_a_pickle_keeps_an_index_that_a_file_cannot():
    index = pd.MultiIndex.from_product([pd.CategoricalIndex(["b", "a"]), pd.period_range("2020", periods=40)])
    fit = pickle.loads(pickle.dumps(mewls.fit(STEPS, pd.Series(Y, index))))
    pd.testing.assert_index_equal(fit.to_frame().index, index)


def test_a_pickle_from_a_later_release_is_refused():
    state = mewls.load(HERE / "fit_version_2.json").__getstate__() | {"version": 99}
    with pytest.raises(mewls.InputError, match=r"this pickle has format version 99.*upgrade"):
        object.__new__(mewls.Fit).__setstate__(state)


def test_a_curve_is_still_written_as_version_1(path):
    mewls.load(HERE.parent / "curves/curve_version_1.json").save(path)
    written = json.loads(path.read_text())
    assert written["version"] == 1 and "values" in written["spline"]["coefficients"]


def test_unusual_members_survive(path):
    fit = mewls.load(HERE / "fit_version_1.json")
    fit = replace(fit, reduction=np.inf, mse=np.nan, notes=("naïve\n",), residuals=fit.residuals + 1)
    fit.save(path)
    loaded = mewls.load(path)
    assert repr(loaded) == repr(fit)
    assert_same((loaded.mse, loaded.residuals), (fit.mse, fit.residuals))


@pytest.mark.parametrize("repeats", [0, 1, 500])
@pytest.mark.parametrize(
    "values",
    [
        np.array([[np.nan, -np.nan, np.inf], [-np.inf, -0.0, 5e-324]]).T,
        np.array([-(2**63), 2**63 - 1, 0]),
        np.array([2**64 - 1, 0, 1], dtype=np.uint64),
        np.array([True, False, True]),
        np.array(["2024-01-01T00:00:00.000000001", "NaT", "1700-01-01"], dtype="M8[ns]"),
        np.array([1, 2, 3], dtype="m8[15m]"),
    ],
    ids=lambda values: values.dtype.name,
)
def test_arrays_survive_both_encodings(values, repeats):
    values = np.repeat(values, repeats, axis=0)
    assert_same(decode_array(json.loads(json.dumps(encode_array(values), allow_nan=False))), values)


def test_many_rows_take_less_room_than_in_memory(path):
    t = np.linspace(0, 1, 200_000)
    y = np.sin(9 * t) + np.random.default_rng(0).normal(0, 0.1, len(t))
    mewls.fit(t, y, n_coef=20, smoothing=0, reduction=2).save(path)
    assert path.stat().st_size < 40 * len(t)


def test_version_1_still_opens():
    """The fixture stands for the files that users keep. Never write it again."""
    fit = mewls.load(HERE / "fit_version_1.json")
    wanted = json.loads((HERE / "fit_version_1_values.json").read_text())
    t = pd.to_datetime(wanted["t"], utc=True)
    for name, found in {"value": fit(t), "slope": fit(t, 1), "band": fit.band(t, prediction=True)}.items():
        np.testing.assert_allclose(found, wanted[name], rtol=1e-12)
    frame = fit.to_frame()
    assert list(frame.query("outlier").sort_values("rank").index) == wanted["outliers"]
    assert str(frame["time"].dt.tz) == "Europe/Rome"


def test_version_2_still_opens():
    """Never write this fixture again either."""
    fit = mewls.load(HERE / "fit_version_2.json")
    for name, wanted in json.loads((HERE / "fit_version_2_values.json").read_text()).items():
        np.testing.assert_allclose(getattr(fit, name), np.array(wanted, float), rtol=1e-11, atol=1e-12)
    assert fit._model.non_negative == (True,)


def test_the_documented_reader_works(path):
    manual = (HERE.parents[1] / "docs" / "formats.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names := {})
    fit = mewls.load(HERE / "fit_version_1.json")
    seconds = (fit.t - fit.t.min()) / np.timedelta64(1, "s")
    np.testing.assert_allclose(names["read_spline"](HERE / "fit_version_1.json")(seconds), fit.fitted)
    long = mewls.fit(LONG, np.sin(9 * LONG), n_coef=1200, smoothing=1.0)
    long.save(path)
    assert "packed" in json.loads(path.read_text())["spline"]["coefficients"]
    np.testing.assert_allclose(names["read_spline"](path)(LONG)[:, 0], long.fitted, atol=1e-12)


def test_loading_needs_no_pandas():
    script = "import sys, mewls; mewls.load('fit_version_1.json'); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=HERE).returncode == 0


@pytest.fixture
def document():
    return json.loads((HERE / "fit_version_1.json").read_text())


def test_layout_and_unknown_fields_do_not_matter(document, path):
    path.write_text(json.dumps(document | {"later": 1}, indent=2, sort_keys=True), encoding="utf-8-sig")
    assert_same(mewls.load(path), mewls.load(HERE / "fit_version_1.json"))


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("version", 99, "format version 99.*upgrade mewls"),
        ("version", "1", "version must be a whole number"),
        ("format", "other", "not a file saved by mewls"),
        ("kind", "volume", "its kind is 'volume'"),
        ("t.kind", "number", "rows.t cannot hold datetime64"),
        ("y.scalar", True, "y.scalar is true, but the spline has 2 components"),
        ("spline.degree", 4, "spline.knots has shape"),
        ("spline.degree", -1, "spline.degree is -1"),
        ("spline.knots.dtype", "object", "spline.knots.dtype is not a known type"),
        ("spline.coefficients.values.3", 1.5, "spline.coefficients does not match its checksum"),
        ("rows.y.shape", [10**15, 10**15], "rows.y cannot be decoded"),
        ("rows.y.packed", "AAAA", "rows.y cannot be decoded"),
        ("rows.rank", encode_array([1, 2]), r"rows.rank has shape \(2,\)"),
        ("result.mse", "small", "result.mse must be a number"),
    ],
)
def test_a_damaged_field_is_named(document, path, field, value, message):
    assert_refused(document, path, field, value, message)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("rows.score", encode_array([1.0]), r"rows.score has shape \(1,\)"),
        ("rows.score", encode_array(-np.ones(60)), "rows.score must not be negative"),
        ("non_negative", [True, False], "non_negative must be empty, or list"),
        ("non_negative", [1], "non_negative must be empty, or list"),
        ("parts.seasons", encode_array([0.0]), "parts.seasons must be finite, positive"),
        ("parts.seasonal", None, "parts.seasonal must be null if there are no seasons, and only then"),
        ("parts.seasonal", encode_array(np.zeros((3, 1))), "parts.seasonal has shape"),
        ("parts.trend.x", encode_array([2.0, 1.0]), "parts.trend.x must hold 2 or more"),
        ("parts.trend.values", encode_array([[1.0]]), "parts.trend.values has shape"),
    ],
)
def test_a_damaged_field_of_version_2_is_named(path, field, value, message):
    assert_refused(json.loads((HERE / "fit_version_2.json").read_text()), path, field, value, message)


def assert_refused(document, path, field, value, message):
    *parents, last = field.split(".")
    parent = document
    for key in parents:
        parent = parent[key]
    parent[int(last) if last.isdigit() else last] = value
    path.write_text(json.dumps(document))
    with pytest.raises(mewls.InputError, match=f"fit.json .*{message}"):
        mewls.load(path)


@pytest.mark.parametrize("version", [1, 2])
def test_every_field_is_needed_and_checked(version, path):
    document = json.loads((HERE / f"fit_version_{version}.json").read_text())

    def places(node):
        for key, value in list(node.items()):
            yield node, key
            if isinstance(value, dict):
                yield from places(value)

    for parent, key in places(document):
        if key == "writer":
            continue
        value = parent.pop(key)
        for damage in ({}, {key: [[]]}, {key: {}}):
            parent.update(damage)
            path.write_text(json.dumps(document))
            with pytest.raises(mewls.InputError, match=r"fit\.json"):
                mewls.load(path)
        parent[key] = value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"t,y\n1,2\n", "it is not JSON"),
        (zlib.compress(b"binary"), "it is not JSON"),
        (b"[1, 2]", "not a file saved by mewls"),
        (b'{\n"format": "mewls",\n"version": 1,\n"ki', "damaged or cut short"),
        (None, "cannot read .*No such file"),
    ],
)
def test_other_files_are_refused(path, content, message):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(mewls.InputError, match=message):
        mewls.load(path)


def test_a_failed_save_keeps_the_old_file(path):
    path.write_text("old")
    with pytest.raises(TypeError):
        replace(mewls.load(HERE / "fit_version_1.json"), notes=(object(),)).save(path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]
