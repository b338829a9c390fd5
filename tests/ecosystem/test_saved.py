import json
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
from mewls._io.document import decode_array, encode_array

HERE = Path(__file__).parent
STEPS = np.arange(80)
Y = np.sin(STEPS / 9) + np.random.default_rng(0).normal(0, 0.03, 80) + 2 * (STEPS == 20)
PAIR = np.column_stack([np.where(STEPS == 5, np.nan, Y), 1e12 * Y[::-1]])
LONG = np.random.default_rng(1).uniform(0, 1, 5000)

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
    json.loads(path.read_bytes().decode("ascii"), parse_constant=pytest.fail)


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


def test_the_documented_reader_works():
    manual = (HERE.parents[1] / "docs" / "formats.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names := {})
    fit = mewls.load(HERE / "fit_version_1.json")
    seconds = (fit.t - fit.t.min()) / np.timedelta64(1, "s")
    np.testing.assert_allclose(names["read_spline"](HERE / "fit_version_1.json")(seconds), fit.fitted)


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
        ("version", 2, "format version 2.*upgrade mewls"),
        ("version", "1", "version must be a whole number"),
        ("format", "other", "not a file saved by mewls"),
        ("kind", "surface", "its kind is 'surface'"),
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
    *parents, last = field.split(".")
    parent = document
    for key in parents:
        parent = parent[key]
    parent[int(last) if last.isdigit() else last] = value
    path.write_text(json.dumps(document))
    with pytest.raises(mewls.InputError, match=f"fit.json .*{message}"):
        mewls.load(path)


def test_every_field_is_needed_and_checked(document, path):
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
