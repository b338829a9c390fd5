"""How quickly the report answers in headless Chromium, which must be on PATH."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from playwright.sync_api import sync_playwright

from mewls._cli import main as mewls_command

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

# Milliseconds from an action until the frame that shows it has been painted.
TIMING = """async (actions) => {
  const painted = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  const times = [];
  for (const [id, value] of actions) {
    const control = document.getElementById(id);
    await painted();
    const start = performance.now();
    if (value === null) control.click();
    else Object.assign(control, { value }).dispatchEvent(new Event("input"));
    await painted();
    times.push(performance.now() - start);
  }
  return times;
}"""
ACTIONS: dict[str, list[tuple[str, int | None]]] = {
    "next event": [("next", None)] * 100,
    "reject": [("reject", None)] * 50,
    "strictness": [("strictness", step) for step in (6, 10) * 10],
    "show all": [("show-all", None)] * 10,
}


def write_record(path: Path, rows: int, sensors: int) -> None:
    """A reading a minute, with a daily cycle, wandering, and 1% spikes."""
    random, minutes = np.random.default_rng(0), np.arange(rows)
    columns = {"time": np.datetime64("2024-01-01T00:00", "ms") + 60_000 * minutes}
    for sensor in range(sensors):
        y = np.sin(2 * np.pi * minutes / 1440) + random.normal(0, 0.02, rows).cumsum()
        y += random.normal(0, 0.05, rows) + (random.random(rows) < 0.01) * random.uniform(1, 3, rows)
        columns[f"sensor_{sensor + 1}"] = y.round(3)
    pl.DataFrame(columns).write_parquet(path)


def measure(report: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_context(offline=True, viewport={"width": 1366, "height": 860}).new_page()
        start = time.perf_counter()
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-ready]")
        print(f"{report.stat().st_size / 1e6:.1f} MB, open in {time.perf_counter() - start:.1f} s")
        print(page.inner_text("#progress"))
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})

        def processor_seconds() -> float:
            """Of the page's main thread, which other programs on the machine do not lengthen."""
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

        for name, actions in ACTIONS.items():
            before = processor_seconds()
            times = page.evaluate(TIMING, actions)
            processor = 1000 * (processor_seconds() - before) / len(actions)
            print(
                f"{name}: median {np.median(times):.0f} ms, 95% within {np.quantile(times, 0.95):.0f} ms; "
                f"{processor:.0f} ms of processor time each"
            )
        browser.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--sensors", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        record, output, report = (Path(folder, name) for name in ("in.parquet", "out.parquet", "report.html"))
        write_record(record, args.rows, args.sensors)
        if mewls_command(["clean", str(record), "-o", str(output), "--report", str(report)]) == 0:
            measure(report)


if __name__ == "__main__":
    main()
