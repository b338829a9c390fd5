"""Reviewing a record: from the command to the page, and with the page's decisions back to the command."""

import csv
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from view.browsing import Panel, counts, go_to, is_on_screen, press, status_counts

from mewls._cli import main
from mewls._inputs.status import Status
from mewls._views.scene import OUTLIER_COLOUR, STATUS_MARKS

HOUR = 3600.0
CLEAN = "mewls clean logger.csv --threads 1 -o clean.csv --report report.html"
SPIKE, BURST, STUCK, CODES = 50, [120, 121, 123], range(200, 230), range(300, 303)


@pytest.fixture
def logger(tmp_path, monkeypatch):
    """Hourly from 1 May 2024: `level` has a spike, a burst and a bad cell; `temp` sticks and has codes."""
    monkeypatch.chdir(tmp_path)
    hours, noise = np.arange(400), np.random.default_rng(0).uniform(-0.1, 0.1, (2, 400))
    level, temp = 5 + np.sin(hours / 15) + noise[0], 12 + 2 * np.cos(hours / 20) + noise[1]
    level[SPIKE] += 4
    level[BURST] -= 1.5
    temp[STUCK], temp[CODES] = 10.3, -9999
    times = np.datetime_as_string(np.datetime64("2024-05-01T00:00") + 60 * hours)
    frame = pl.DataFrame({"time": times, "level": level.round(3), "temp": temp.round(3)})
    frame.with_columns(frame["level"].cast(pl.String).scatter(10, "#DIV/0!")).write_csv("logger.csv")
    return frame


@pytest.fixture
def run(open_report, tmp_path, monkeypatch):
    """Run a command that writes report.html, and open that."""
    monkeypatch.chdir(tmp_path)

    def run_command(line, report="report.html"):
        assert main(shlex.split(line)[1:]) == 0
        return open_report(tmp_path / report)

    return run_command


def download(page):
    """Into the working folder. Returns its lines."""
    with page.expect_download() as started:
        page.click("#download")
    started.value.save_as(path := Path(started.value.suggested_filename))
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def rows_with(status, column, file="clean.csv"):
    return (pl.read_csv(file, infer_schema=False)[column] == status).arg_true().to_list()


def test_decisions_go_all_the_way_round(logger, run):
    page = run(CLEAN)
    assert page.inner_text("#command") == CLEAN and "#DIV/0!" in page.inner_text("#warnings")
    assert is_on_screen(page, "#command") and is_on_screen(page, "#warnings")
    formula = '=HYPERLINK("x"), <b id=leak>naïve</b>'

    page.select_option("#sensor-filter", label="level")
    page.click("#next")
    assert page.inner_text("#chosen-title") == "level: outlier, 2024-05-03 02:00"
    page.fill("#reason", formula)
    page.click("#keep")
    assert "2024-05-06 00:00 to 2024-05-06 03:00" in page.inner_text("#chosen-title")
    page.click("#reject")

    go_to(page, "2024-05-15 to 2024-05-16")
    page.select_option("#drag-mode", "select")
    Panel(page, 1).drag(339.5 * HOUR, 345.5 * HOUR)
    page.check("#for-all")
    page.fill("#reason", "maintenance")
    page.click("#reject")
    page.mouse.click(*Panel(page, 1).spot(360 * HOUR, logger["temp"][360]))
    page.click("#reject")
    assert Panel(page, 1).shows(STATUS_MARKS[Status.REJECTED][1], 360 * HOUR, logger["temp"][360]).all()
    page.click("#undo")
    page.reload()
    page.wait_for_selector("body[data-ready]")
    decided = counts(page)
    assert (decided["kept"], decided["rejected"]) == (1, 3 + 2 * 6)

    lines = download(page)
    assert [line["reason"] for line in lines] == [f"'{formula}", "", "", "maintenance"]
    page = run(page.inner_text("#repeat"))
    assert rows_with("kept", "status_level") == [SPIKE]
    assert rows_with("rejected", "status_level") == [*BURST, *range(340, 346)]
    assert rows_with("rejected", "status_temp") == list(range(340, 346))

    # The new report shows those decisions once, and adds to them.
    assert page.inner_text("#decisions-title") == "4 decisions"
    page.select_option("#status-filter", label="kept")
    page.click("#next")
    assert formula in page.inner_text("#why") and page.locator("#leak").count() == 0
    page.select_option("#status-filter", label="stuck")
    page.click("#next")
    page.click("#reject")
    again = download(page)
    assert again[:4] == lines and (again[4]["column"], again[4]["from"]) == ("temp", "2024-05-09 08:00")


def test_a_review_by_keyboard_alone(logger, run):
    page = run(CLEAN)
    stops = []
    while "queue" not in stops or stops[-1] == "queue":
        page.keyboard.press("Tab")
        stops.append(page.evaluate("document.activeElement.id"))
        assert len(stops) < 30
    assert stops[-2:] == ["queue", "strictness"]

    press(page, "n")
    assert "such as -9999" in page.inner_text("#why") and is_on_screen(page, ".event[aria-selected=true]")
    page.select_option("#order", "length")
    page.focus("#queue")
    press(page, ["Home"])
    assert "for 30 readings over 29 hours" in page.inner_text("#why")
    level, temp = Panel(page, 0), Panel(page, 1)
    assert (
        level.across == temp.across and temp.across[0] < STUCK[0] * HOUR < STUCK[-1] * HOUR < temp.across[1]
    )
    assert temp.shows("#e09b1a", STUCK[0] * HOUR, logger["temp"][STUCK[0]], reach=9).all()
    press(page, ["ArrowRight", "+"])
    moved = Panel(page).across
    assert np.mean(moved) > np.mean(temp.across) and np.ptp(moved) == pytest.approx(np.ptp(temp.across) / 2)

    press(page, ["Escape", "g"])
    page.keyboard.type("2024-05-04 08:00\n.>>wcleaning\nr")
    assert page.inner_text("#decisions-title") == "1 decision, 1 not yet applied"
    page.keyboard.type("sku")
    with page.expect_download() as started:
        press(page, "d")
    (_, line) = Path(started.value.path()).read_text("utf-8-sig").splitlines()
    assert line == "level,2024-05-04 08:00,2024-05-04 10:00,reject,cleaning"


@pytest.mark.parametrize(
    "flags", ["clean", "fit --y y --weights w", "fit --y y --n-coef 12 --smoothing 0 --reduction 4"]
)
def test_the_flag_shown_gives_just_what_the_strictness_control_shows(run, flags):
    random, t = np.random.default_rng(1), np.arange(600)
    y, z = np.sin(t / 80) + 0.05 * random.standard_t(3, (2, 600))
    table = pl.DataFrame({"t": t, "y": y, "z": z, "w": random.uniform(0.5, 2, 600)})
    table.drop(["w"] * (flags == "clean")).write_csv("in.csv")
    page = run(f"mewls {flags} in.csv --t t --threads 1 -o out.csv --report report.html")
    if flags == "clean":
        page.select_option("#sensor-filter", label="y")
    seen = []
    for step in "3", "12":
        page.fill("#strictness", step)
        command = page.inner_text("#repeat")
        assert page.inner_text("#strictness-flag code") in command
        assert main(shlex.split(command.replace(" --report report.html", ""))[1:]) == 0
        statuses = pl.read_csv("out.csv").select("^status.*$").to_numpy()
        shown, expected = counts(page), status_counts(statuses)
        assert shown == expected
        seen.append(statuses[:, 0] == "outlier")
    (added,) = np.nonzero(seen[1] & ~seen[0])
    assert len(added) and Panel(page).shows(OUTLIER_COLOUR, t[added], y[added], reach=3).mean() > 0.9


def test_what_the_command_would_refuse_is_refused_with_the_reason(logger, run):
    page = run("mewls fit logger.csv --y level --n-coef 30 --smoothing 0 --n-outliers 4 --report report.html")
    assert "--n-outliers 4" in page.inner_text("#lead") and page.is_disabled("#strictness")
    assert "--n-outliers sets" in page.inner_text("#strictness-flag")
    press(page, "nk")
    assert "published method cannot keep" in page.inner_text("#refusal")
    page = run("mewls fit logger.csv --y level --keep 2024-05-03T02:00 --report report.html")
    page.select_option("#status-filter", label="kept")
    press(page, "nr")
    assert "--keep or --reject" in page.inner_text("#refusal") and counts(page)["rejected"] == 0


STEPS = np.arange(80)
AUTUMN = np.datetime64("2024-10-26T15:00", "ns") + STEPS * np.timedelta64(30, "m")  # row 20 is at 02:00 again


@pytest.mark.parametrize(
    "t",
    [
        pl.Series(AUTUMN).dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Rome"),
        pl.Series(np.datetime64("2024-01-01", "ns") + 1_234_567 * STEPS),
        pl.Series(STEPS * np.timedelta64(7_654_321_000, "us")),
        pl.Series(STEPS / 7 - 3),
    ],
    ids=["the hour that comes twice", "nanoseconds", "durations", "numbers"],
)
def test_a_decision_finds_its_reading_in_its_group_whatever_the_time(run, t):
    y = np.sin(STEPS / 9) + np.random.default_rng(0).uniform(-0.02, 0.02, 80) + 3 * (STEPS == 20)
    table = pl.concat(pl.DataFrame({"t": t, "=NO₂": y, "site": site}) for site in ("=a", "b"))
    table.write_parquet("in.parquet")
    page = run("mewls fit in.parquet --t t --y 2 --by site -o out.csv --report r.html", "r-a.html")
    press(page, "nr")
    (line,) = download(page)
    assert not any(cell.startswith("=") for cell in line.values())
    page = run(page.inner_text("#repeat"), "r-b.html")
    assert rows_with("rejected", "status", "out.csv") == [20]
    press(page, "nk")
    assert (
        download(page)[0] == line and page.inner_text("#decisions-title") == "2 decisions, 1 not yet applied"
    )


def test_separate_tracks_on_a_map_that_follows_the_list(run):
    noise = np.random.default_rng(0).uniform(-2e-6, 2e-6, (2, 2, 200))
    tracks = ""
    for track, (north, east) in enumerate(noise):
        north, east = north + 45 + 1e-5 * np.arange(200), east + 14 + 0.02 * track + 2e-5 * np.arange(200)
        north[100] += 1e-3 * (1 - track)
        times = np.datetime64("2024-05-01T10:00:00") + 5 * np.arange(200) + 1100 * track
        points = (
            f'<trkpt lat="{lat}" lon="{lon}"><ele>{500 + 1e5 * (lon - 14):.1f}</ele>'
            f"<time>{time}Z</time></trkpt>"
            for lat, lon, time in zip(north, east, times, strict=True)
        )
        tracks += f"<trk><trkseg>{''.join(points)}</trkseg></trk>"
    Path("walk.gpx").write_text(f"<gpx>{tracks}</gpx>")
    page = run("mewls fit walk.gpx -o out.csv --report report.html")
    assert "several tracks" in page.inner_text("#remarks") and "ele" in page.text_content("#shape .colorbar")
    traces = page.eval_on_selector(
        "#shape", "(chart) => Object.fromEntries(chart.data.map((t) => [t.name, t.x]))"
    )
    east = np.array(traces["curve"], float)
    assert not np.any((east > 14.006) & (east < 14.018)) and np.nanmax(east) > 14.02
    assert np.abs(np.array(traces["outlier"]) - 14.002).min() < 1e-5
    page.select_option("#order", "time")
    press(page, "n")
    assert is_on_screen(page, "#shape") and page.is_visible("#shape .trace:last-child .point")
    assert page.eval_on_selector("#shape", "(chart) => chart.layout.xaxis.range[1]") < 14.01


def test_on_a_phone(logger, run):
    page = run(CLEAN)
    page.set_viewport_size({"width": 360, "height": 720})
    page.wait_for_function("document.querySelector('.plot canvas').width < 360")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.eval_on_selector("#queue", "(list) => list.scrollWidth <= list.clientWidth")
    page.click("#next")
    assert all(is_on_screen(page, part) for part in (".panel:nth-child(2)", "#why", "#keep", "#next"))
    assert page.locator("#toolbar").bounding_box()["y"] < page.locator("#key").bounding_box()["y"]

    before, scrolled = Panel(page, 1), page.evaluate("scrollY")
    left, top = before.box["x"] + 150, before.box["y"] + 20
    session = page.context.new_cdp_session(page)
    for kind, down in ("touchStart", 0), *(("touchMove", step) for step in (30, 60, 90)), ("touchEnd", None):
        points = [] if down is None else [{"x": left + down / 10, "y": top + down}]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.wait_for_function(f"scrollY < {scrolled} - 20")
    assert Panel(page, 1).across == before.across
    page.click("#ranking summary")
    assert "Scroll sideways" in page.inner_text("#ranking")
