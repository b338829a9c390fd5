"""The report, opened from disk in headless Chromium with the network off."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from plotly.offline import get_plotlyjs

import mewls
from mewls._inputs.columns import Labels
from mewls._views.report import write_report

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def page():
    """One for all the tests, so that Chromium starts one renderer and compiles Plotly once."""
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        # A viewer in another time zone must see the same clock times.
        yield browser.new_context(offline=True, timezone_id="America/Denver").new_page()
        browser.close()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Chromium keeps a compiled script only for the address that it came from."""
    return tmp_path_factory.mktemp("report") / "report.html"


@pytest.fixture
def show(page, path):
    """Open a fit's report. The test fails if the page raises an error or asks for anything outside it."""
    problems = []
    local = (path.as_uri(), "data:", "blob:")
    listeners = {
        "pageerror": lambda error: problems.append(error),
        "console": lambda message: message.type == "error" and problems.append(message.text),
        "request": lambda request: request.url.startswith(local) or problems.append(request.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)

    def open_report(fit, **options):
        write_report(fit, path, **options)
        page.goto(path.as_uri())
        assert not problems
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_report
    page.mouse.move(0, 0)
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert not problems


def trace(page, name, chart="#series"):
    return page.eval_on_selector(
        chart,
        "(chart, name) => { const { x, y, z, type } = chart.data.find((trace) => trace.name === name);"
        "return { x, y, z, type }; }",
        name,
    )


def x_range(page, chart="#series"):
    return page.eval_on_selector(chart, "(chart) => chart.layout.xaxis.range")


def drag_box(page, start, end):
    """Zoom the main chart to the stretch between two fractions of its width, and return its middle."""
    area = page.locator("#series .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + start * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], middle, steps=3)
    page.mouse.up()
    return box["x"] + box["width"] / 2, middle


def test_table_settings_and_hover(show, dated):
    page = show(dated)
    assert page.title() == "Robust fit of temperature against time"
    assert page.locator("#outliers tbody tr").count() == dated.outliers.sum()
    cells = page.locator("#outliers tbody tr:first-child td").all_inner_texts()
    assert cells[:3] == ["1", "301", "2024-03-31 21:00 CEST"]
    assert float(cells[3].replace(",", "")) == -9999
    assert float(cells[4]) == pytest.approx(dated.fitted[300], abs=0.05)
    assert f"Coefficients\t{dated.n_coef}" in page.inner_text("#settings")

    assert page.eval_on_selector("#series", "(chart) => chart.layout.yaxis.range[0]") > -20
    assert "1 off the scale" in page.inner_text("#series")
    page.locator("#series .scatterlayer .trace:last-child .point").first.hover(force=True)
    tip = page.wait_for_selector("#series .hovertext").text_content()
    assert all(part in tip for part in ("2024-03-31 21:00", "temperature: -9999", "rank 1"))


def test_slider_moves_the_curve_along_the_path(show, planar):
    page = show(planar)
    band = trace(page, "band")
    half = len(band["x"]) // 2
    lower, upper = (edge[:, 0] for edge in planar.band(band["x"][:half]))
    assert np.median(np.abs(band["y"][:half] - lower) / (upper - lower)) < 0.01
    for position in (0, len(planar.path) // 2, len(planar.path) - 1):
        stage = planar.path[position]
        page.locator("#stage").fill(str(position))
        curve, shape = trace(page, "curve"), trace(page, "curve", "#shape")
        np.testing.assert_allclose(curve["y"], stage.spline(curve["x"])[:, 0], atol=0.01)
        np.testing.assert_allclose([shape["x"][0], shape["y"][0]], stage.spline(0), atol=0.01)
        assert f"entropy {stage.entropy:.3f}" in page.inner_text("#stage-label")


def test_zoom_reveals_a_crowded_curve(show, wiggly):
    page = show(wiggly)
    whole = x_range(page)
    assert "local mean and range" in page.inner_text("#series")
    middle = drag_box(page, 0.50, 0.55)
    page.wait_for_function("!document.querySelector('#series').textContent.includes('local mean')")
    low, high = x_range(page)
    np.testing.assert_array_equal(trace(page, "points")["y"], wiggly.y[(wiggly.t > low) & (wiggly.t <= high)])
    curve = trace(page, "curve")
    np.testing.assert_allclose(curve["y"], wiggly(curve["x"]), atol=1e-9)
    page.wait_for_timeout(400)  # or Plotly counts the end of the drag as the first click
    page.mouse.dblclick(*middle)
    page.wait_for_function("document.querySelector('#series').textContent.includes('local mean')")
    assert x_range(page) == whole

    for rank in (1, 2):
        page.locator("#outliers tbody tr").nth(rank - 1).click()
        assert trace(page, "outliers", "#close-up")["x"] == list(wiggly.t[wiggly.rank == rank])


def test_zoom_on_a_date_axis_keeps_the_callers_clock(show, dated):
    page = show(dated)
    drag_box(page, 0.6, 0.8)
    page.wait_for_function("document.querySelector('#series').data[0].x.length < 200")
    clock = pd.DatetimeIndex(dated.t, tz="UTC").tz_convert("Europe/Rome").tz_localize(None)
    low, high = map(pd.Timestamp, x_range(page))
    points, in_view = trace(page, "points"), (clock > low) & (clock <= high)
    assert list(pd.to_datetime(points["x"])) == list(clock[in_view])
    assert points["y"] == list(dated.y[in_view])


def test_a_curve_in_space(show, spatial):
    curve = trace(show(spatial), "curve", "#shape")
    axes = "xyz" if curve["type"] == "scatter3d" else "xy"  # the latter where there is no WebGL
    np.testing.assert_allclose([curve[axis][0] for axis in axes], spatial.fitted[0, : len(axes)])


def test_a_million_rows_stay_small_and_say_what_is_left_out(show, million, path):
    page = show(million)
    assert path.stat().st_size < 10e6
    assert "of the 1,000,000 rows" in page.inner_text("main")
    assert f"The first 1,000 of {million.outliers.sum():,}" in page.inner_text("main")
    assert page.locator("#series .point").count() < 4000
    assert page.locator("#series image").count() == 1
    assert trace(page, "outliers")["y"][0] == million.y[million.rank == 1][0]


def test_users_text_stays_text(show, planar):
    markup = "</script><b id=leak>&amp;</b><!-- $title %{x}"
    fit = replace(planar, _labels=Labels(markup, (markup, "β")), notes=(markup,))
    page = show(fit, title=markup)
    assert page.locator("#leak").count() == 0
    assert page.title() == markup
    for selector in ("h1", "main > .note", "#outliers th:nth-child(3)", "#series .xtitle", "#series .ytitle"):
        assert page.text_content(selector) == markup


@pytest.mark.parametrize(
    "awkward",
    ["constant with a spike", "five rows", "far t", "periodic", "per component"],
    indirect=True,
)
def test_awkward_fits_draw_every_row(show, awkward):
    page = show(awkward)
    assert len(trace(page, "points")["x"]) == len(awkward.t)
    assert np.isfinite(trace(page, "curve")["y"]).all()
    assert page.locator("#outliers tbody tr").count() == awkward.outliers.sum()
    assert "nan" not in page.inner_text("main").lower().split()


def test_seven_years_of_no2(show, real_data, path):
    hours = pd.read_csv(real_data / "marylebone_1998-2005.csv.gz", parse_dates=["date"])
    fit = mewls.fit(hours["date"], hours["no2"], n_coef=20_000, smoothing=0, reduction=1.5)
    page = show(fit)
    assert path.stat().st_size < 10e6
    assert "random sample" not in page.inner_text("main")
    low, high = map(pd.Timestamp, x_range(page, "#close-up"))
    assert low < hours["date"][fit.rank == 1].item() < high < low + pd.Timedelta(days=90)


def test_a_track_round_the_globe_is_a_map_with_no_line_across_it(show):
    t, noise = np.arange(100.0), np.random.default_rng(0).normal(0, 0.1, (2, 100))
    page = show(mewls.fit(t, pd.DataFrame({"lat": 60 + noise[0], "lon": (5 * t + noise[1]) % 360 - 180})))
    across = np.array(trace(page, "curve", "#shape")["x"], float)
    assert np.nanmax(abs(across)) <= 180 and np.nanmax(abs(np.diff(across))) < 10 < np.nanmax(across)
    assert page.eval_on_selector("#shape", "(chart) => chart.layout.yaxis.scaleratio") == pytest.approx(
        2, 0.01
    )


def test_trend_seasons_and_scores(show, seasonal):
    page = show(seasonal)
    trend = trace(page, "trend")
    np.testing.assert_allclose(np.interp(seasonal.t, trend["x"], trend["y"]), seasonal.trend, atol=0.02)
    assert "season length 24" in page.inner_text("#seasonal-box")
    score = page.inner_text("#outliers tbody tr:first-child td:last-child")
    assert float(score.replace(",", "")) == pytest.approx(seasonal.score.max(), abs=0.06)
    assert 100 in trace(page, "outliers")["x"]
    drag_box(page, 0.1, 0.2)
    page.wait_for_function("document.querySelector('#seasonal').layout.xaxis.range[1] < 300")
    cycles, rows = trace(page, "curve", "#seasonal"), slice(130, 200)
    found = np.interp(seasonal.t[rows], cycles["x"], cycles["y"])
    np.testing.assert_allclose(found, seasonal.seasonal[rows], atol=0.03)


def test_a_very_rough_curve_is_sent_small_but_keeps_its_peaks(show, rough, path):
    page = show(rough)
    assert path.stat().st_size < len(get_plotlyjs()) + 500_000
    assert "drawn straight between" in page.inner_text("main")
    assert max(trace(page, "band")["y"]) == pytest.approx(rough(200_000), abs=0.05)
