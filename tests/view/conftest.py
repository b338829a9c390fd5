import shutil
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest

import mewls
from mewls._splines.model import Parts
from mewls._support.samples import helix, sensor, spiral

matplotlib.use("agg")

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
DESKTOP = {"width": 1200, "height": 800}


@pytest.fixture(scope="module")
def page():
    """One for a file's tests. It is offline, and in a time zone that must not change the times shown."""
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_context(offline=True, timezone_id="America/Denver", viewport=DESKTOP).new_page()
        browser.close()


@pytest.fixture
def open_report(page):
    """Open a file. The test fails if the page raises an error or asks for anything outside itself."""
    problems, opened = [], ["data:", "blob:"]
    listeners = {
        "pageerror": lambda error: problems.append(error),
        "console": lambda message: message.type == "error" and problems.append(message.text),
        "request": lambda request: request.url.startswith(tuple(opened)) or problems.append(request.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)

    def open_file(path):
        opened.append(path.as_uri())
        page.goto(path.as_uri())
        assert not problems
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_file
    page.mouse.move(0, 0)
    if page.url.startswith("file:"):
        page.evaluate("localStorage.clear()")
    page.set_viewport_size(DESKTOP)
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert not problems


@pytest.fixture(scope="session")
def dated():
    """A fit across the start of summer time in Rome, with a missing value and a -9999 in row 300."""
    y = sensor(0).y
    y[[100, 300]] = np.nan, -9999
    t = pd.date_range("2024-03-29 18:00", periods=len(y), freq="10min", tz="Europe/Rome")
    return mewls.fit(pd.Series(t, name="time"), pd.Series(y, name="temperature"))


@pytest.fixture(scope="session")
def planar():
    sample = spiral(0)
    return mewls.fit(sample.t, sample.y, n_coef=20, smoothing=0, reduction=100)


@pytest.fixture(scope="session")
def spatial():
    sample = helix(0)
    return mewls.fit(sample.t, sample.y, n_coef=60, smoothing=0, reduction=30)


@pytest.fixture(scope="session")
def million():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 10**6)
    y = np.sin(8 * t) + rng.normal(0, 0.05, len(t))
    y[::20] += rng.uniform(1, 2, len(t) // 20)
    return mewls.fit(t, y, n_coef=30, smoothing=0, reduction=50)


@pytest.fixture(scope="session")
def wiggly():
    """A curve that turns more often than a picture has pixels."""
    t = np.arange(24_000.0)
    y = np.sin(t / 10) + np.random.default_rng(0).normal(0, 0.05, len(t))
    y[[5000, 17_000]] += 1.5, -2
    return mewls.fit(t, y, n_coef=2000, smoothing=0, n_outliers=2)


def _awkward():
    steps = np.arange(60)
    y = np.sin(steps / 9) + np.random.default_rng(0).normal(0, 0.02, 60) + 3 * (steps == 20)
    return {
        "constant": (steps, np.full(60, 5.0), {}),
        "zeros": (steps, np.zeros(60), {}),
        "constant with a spike": (steps, 5.0 + (steps == 20), {}),
        "five rows": (steps[:5], y[:5], {}),
        "least squares": (steps, y, {"n_coef": 8, "smoothing": 0, "reduction": 1}),
        "tiny y": (steps, y * 1e-12, {}),
        "huge y": (steps, y * 1e12, {}),
        "far t": (1_700_000_000_000_000_000 + steps, y, {}),
        "nanoseconds": (np.datetime64("2024-01-01", "ns") + steps, y, {}),
        "days": (np.datetime64("1066-01-01") + steps, y, {}),
        "durations": (steps.astype("m8[h]"), y, {}),
        "periodic": (steps + 18 * np.pi * (steps // 20 - 1), y, {"periodic": 18 * np.pi}),
        "folded": (steps * (1 + 18 * np.pi), y, {"periodic": 18 * np.pi}),
        "one column": (steps, y[:, None], {}),
        "per component": (steps, np.column_stack([y, y[::-1]]), {"per_component": True}),
        "ten components": (steps, y[:, None] * np.arange(1, 11), {}),
    }


@pytest.fixture(scope="session", params=_awkward())
def awkward(request):
    """Fits whose scales, axes or shapes are easy to draw wrongly."""
    t, y, options = _awkward()[request.param]
    return mewls.fit(t, y, **options)


@pytest.fixture(scope="session")
def seasonal():
    """Wandering and a daily cycle, with a spike in row 100 and 70 scattered codes of 7999."""
    t, rng = np.arange(1200.0), np.random.default_rng(0)
    y = 20 + 5 * np.sin(2 * np.pi * t / 24) ** 3 + rng.normal(0, 0.2, len(t)).cumsum()
    y[100] += 6
    y[300:1000:10] = 7999
    return mewls.fit(t, y, season=24)


@pytest.fixture(scope="session")
def rough(seasonal):
    """The rows of `seasonal` under a made-up curve of 300,000 knots: 20 + 2 sin, and a peak at 200,000."""
    knots = np.pad(np.arange(300_000.0), 3, "edge")
    places = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
    cycle = 2.02 * np.sin(2 * np.pi * places / 24)[:, None]
    coef = 20 + cycle + 9 * (places == 200_000)[:, None]
    covariance = np.full((1, len(coef), 4), 0.01) / seasonal._model.spread**2
    parts = Parts((24.0,), cycle, None, None)
    model = replace(seasonal._model, knots=knots, coef=coef, covariance=covariance, parts=parts)
    return replace(seasonal, _model=model, _stages=((1.0, 7.0, coef + 1), (2.0, 6.0, coef)))
