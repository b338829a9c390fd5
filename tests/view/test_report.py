"""What the report shows of a fit, opened from disk in headless Chromium with the network off."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from view.browsing import Panel, counts, go_to, is_on_screen, press, status_counts

import mewls
from mewls._inputs.columns import Labels
from mewls._views import report_data
from mewls._views.report import write_report
from mewls._views.scene import CURVE_COLOUR, OUTLIER_COLOUR, SEASON_COLOUR, TREND_COLOUR, WEIGHT_COLOURS

GOOD_COLOUR = WEIGHT_COLOURS[-1]


@pytest.fixture
def show(open_report, tmp_path):
    def show_fit(fit, **options):
        write_report(fit, tmp_path / "report.html", **options)
        return open_report(tmp_path / "report.html")

    return show_fit


def shape_trace(page, name):
    return page.eval_on_selector(
        "#shape",
        "(chart, name) => { const { x, y, z, type } = chart.data.find((trace) => trace.name === name);"
        "return { x, y, z, type }; }",
        name,
    )


def test_the_first_screen_and_the_folded_tables(show, dated):
    page = show(dated)
    assert page.title() == "Robust fit of temperature against time"
    assert counts(page) == status_counts(dated.status)
    assert all(is_on_screen(page, part) for part in ("#lead", "#counts", "#panels .plot", "#next", ".event"))
    assert Panel(page).box["height"] > 300
    assert not any(page.is_visible(part) for part in (".settings", "#stage", "#keep"))
    page.click("#technical summary")
    assert f"Coefficients\t{dated.n_coef}" in page.inner_text(".settings")
    page.wait_for_selector("#path .y-tick")
    page.click("#ranking summary")
    assert page.locator(".outliers tbody tr").count() == dated.outliers.sum()
    cells = page.locator(".outliers tbody tr:first-child td").all_inner_texts()
    assert cells[:3] == ["1", "301", "2024-03-31 21:00 CEST"]
    assert float(cells[4]) == pytest.approx(dated.fitted[300], abs=0.05)


def test_dates_keep_the_records_clock_and_a_code_waits_at_the_edge(show, dated):
    page = show(dated)
    panel, x = Panel(page), 600.0 * np.arange(len(dated.t))
    assert panel.up[0] > -20 and "1 off the scale" in page.inner_text("#panels")
    tip = panel.tip(x[300], panel.up[0] + 0.02 * np.ptp(panel.up))
    assert all(part in tip for part in ("2024-03-31 21:00+02:00", "temperature: -9999", "invalid"))
    go_to(page, "2024-03-31")  # summer time starts, so the day has 23 hours
    assert Panel(page).across == [30 * 3600, 53 * 3600]
    noon = page.locator(".x-tick", has_text="12:00").first.bounding_box()
    assert noon["x"] + noon["width"] / 2 == pytest.approx(Panel(page).spot(41 * 3600, 0)[0], abs=1)
    for text, complaint in ("2024-02-31", "Write a date such as"), ("2023", "runs from 2024-03-29"):
        go_to(page, text)
        assert complaint in page.inner_text("#place-error")


def test_each_rank_stands_clear_of_the_others_and_near_its_reading(show, dated):
    page = show(dated)
    panel, labels = Panel(page), page.locator(".rank").all()
    ranks = [list(map(int, label.inner_text().rstrip("…").split(","))) for label in labels]
    boxes = {shared[0]: label.bounding_box() for shared, label in zip(ranks, labels, strict=True)}
    assert set(np.concatenate(ranks)) >= set(np.sort(dated.rank[dated.status == "outlier"])[:15])
    for one, other in combinations(boxes.values(), 2):
        left, right = sorted((one, other), key=lambda box: box["x"])
        assert left["x"] + left["width"] <= right["x"] + 1 or abs(one["y"] - other["y"]) >= 12
    for rank, box in boxes.items():
        (row,) = np.flatnonzero(dated.rank == rank)
        left, top = panel.spot(600.0 * row, dated.y[row])
        assert np.hypot(box["x"] + box["width"] / 2 - left, box["y"] + box["height"] / 2 - top) < 100


def test_zooming_shows_every_reading_and_the_curve_itself(show, wiggly):
    page = show(wiggly)
    whole = Panel(page)
    assert "local range" in page.inner_text("#key") and "confidence" not in page.inner_text("#key")
    assert whole.shows(OUTLIER_COLOUR, wiggly.t[wiggly.outliers], wiggly.y[wiggly.outliers]).all()
    for row in np.where(wiggly.outliers, 0, wiggly.y).argmax(), 17_000:
        assert whole.tip(wiggly.t[row], wiggly.y[row]).startswith(f"{row}\n")

    whole.drag(12_000, 13_000)
    np.testing.assert_allclose(Panel(page).across, (12_000, 13_000), atol=40)
    assert "95% confidence band" in page.inner_text("#key") and "local" not in page.inner_text("#key")
    go_to(page, "12000 to 12040")  # from a view with outliers to one without
    panel, rows = Panel(page), slice(12_001, 12_040)
    assert panel.shows(GOOD_COLOUR, wiggly.t[rows], wiggly.y[rows], tolerance=0.11).all()  # not the curve
    assert not panel.shows(GOOD_COLOUR, wiggly.t[rows], np.full(39, panel.up[1])).any()
    assert panel.shows(CURVE_COLOUR, wiggly.t[rows] + 0.5, wiggly(wiggly.t[rows] + 0.5)).all()
    assert np.ptp(panel.up) < 1.3 * np.ptp(wiggly.y[12_000:12_041]) < np.ptp(whole.up)
    page.mouse.dblclick(*panel.spot(12_020, panel.up[1] - 0.01))
    assert Panel(page).across == whole.across


def test_the_slider_moves_the_published_curve_along_its_path(show, planar):
    page = show(planar)
    t = planar.t[10:-10:10]
    for position in (0, len(planar.path) - 1):
        stage = planar.path[position]
        page.locator("#stage").fill(str(position))
        assert Panel(page).shows(CURVE_COLOUR, t, stage.spline(t)[:, 0], reach=4).mean() > 0.8
        curve = shape_trace(page, "curve")
        np.testing.assert_allclose([curve["x"][0], curve["y"][0]], stage.spline(0), atol=0.01)
        assert f"entropy {stage.entropy:.3f}" in page.inner_text("#stage-label")
    assert " against " in page.inner_text("#shape-title")


def test_a_curve_in_space(show, spatial):
    curve = shape_trace(show(spatial), "curve")
    axes = "xyz" if curve["type"] == "scatter3d" else "xy"  # the latter where there is no WebGL
    np.testing.assert_allclose([curve[axis][0] for axis in axes], spatial.fitted[0, : len(axes)])


def test_a_long_record_is_sampled_and_says_so(show, wiggly, monkeypatch):
    monkeypatch.setattr(report_data, "MOST_ROWS", 1000)
    page = show(wiggly)
    assert "hold 1,000 of the 24,000 rows" in page.inner_text("#omissions")
    assert counts(page)["outlier"] == 2 and page.is_disabled("#strictness")


def test_a_million_rows_stay_small(million, tmp_path):
    write_report(million, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 10e6
    assert f"The first 1,000 of {million.outliers.sum():,}" in (tmp_path / "report.html").read_text("utf-8")


def test_users_text_stays_text(show, planar):
    markup = "</script><b id=leak>&amp;</b><!-- $title %{x}"
    fit = replace(planar, _labels=Labels(markup, (markup, "β")), notes=(markup,))
    page = show(fit, title=markup)
    press(page, "n")
    assert page.locator("#leak").count() == 0
    assert page.title() == markup and markup in page.inner_text("#chosen-title")
    for selector in ("h1", "#warnings li", ".outliers th:nth-child(3)", ".panel .name", "#shape .xtitle"):
        assert page.text_content(selector) == markup


@pytest.mark.parametrize(
    "awkward",
    ["constant with a spike", "five rows", "far t", "nanoseconds", "durations", "folded", "ten components"],
    indirect=True,
)
def test_awkward_fits_are_drawn_and_can_be_stepped_through(show, awkward):
    page = show(awkward)
    panel = Panel(page)
    middle = np.full(200, np.mean(panel.across) + 0.1 * np.ptp(panel.across))
    assert panel.shows(CURVE_COLOUR, middle, np.linspace(*panel.up, 200), reach=6).any()
    assert counts(page) == status_counts(awkward.status)
    press(page, "n.")
    assert not {"nan", "undefined", "null"} & set(page.inner_text("main").lower().split())


def test_a_track_round_the_globe_is_a_map_with_no_line_across_it(show):
    t, noise = np.arange(100.0), np.random.default_rng(0).normal(0, 0.1, (2, 100))
    page = show(mewls.fit(t, pd.DataFrame({"lat": 60 + noise[0], "lon": (5 * t + noise[1]) % 360 - 180})))
    across = np.array(shape_trace(page, "curve")["x"], float)
    assert np.nanmax(abs(across)) <= 180 and np.nanmax(abs(np.diff(across))) < 10 < np.nanmax(across)
    aspect = page.eval_on_selector("#shape", "(chart) => chart.layout.yaxis.scaleratio")
    assert aspect == pytest.approx(2, 0.01)


def test_trend_and_seasons(show, seasonal):
    page = show(seasonal)
    go_to(page, "130 to 200")
    rows = slice(135, 195, 3)
    assert Panel(page, 1).shows(SEASON_COLOUR, seasonal.t[rows], seasonal.seasonal[rows], reach=3).all()
    # Another mark may lie over it here and there.
    assert Panel(page, 0).shows(TREND_COLOUR, seasonal.t[rows], seasonal.trend[rows], reach=3).mean() > 0.9
    assert "season length 24" in page.text_content(".settings")


def test_a_very_rough_curve_is_sent_small(show, rough, tmp_path):
    page = show(rough)
    assert (tmp_path / "report.html").stat().st_size < 600_000
    assert "drawn straight between" in page.inner_text("#omissions")
