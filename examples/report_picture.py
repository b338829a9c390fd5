"""Redraw docs/report.png, of two of Marylebone Road's sensors. It needs Playwright and Chromium."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "report.png"
FLAGS = "--y pm10 --y pm25 -o clean.csv --report report.html"


def photograph(report: Path, picture: Path) -> None:
    """After two decisions, on the third event."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        page = browser.new_context(offline=True, viewport={"width": 1280, "height": 940}).new_page()
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-ready]")
        page.keyboard.type("nrk")
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(path=picture)
        browser.close()
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="marylebone_1998-2005.csv.gz; docs/examples.md has its source"
    )
    data = parser.parse_args().data
    if not data.is_file():
        parser.error(f"cannot open {data}")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(data, folder)
        command = [sys.executable, "-m", "mewls", "clean", data.name, *FLAGS.split()]
        subprocess.run(command, cwd=folder, check=True)
        photograph(Path(folder, "report.html"), PICTURE)


if __name__ == "__main__":
    main()
