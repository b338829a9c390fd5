"""Redraw the pictures of docs/gallery.md by running the code on that page."""

import argparse
import contextlib
import io
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

PAGE = Path(__file__).resolve().parents[1] / "docs" / "gallery.md"
WIDTH = 1200  # pixels
COLOURS = 256  # a palette keeps the files small


def save(path: Path) -> None:
    """Write the current figure as a small PNG file."""
    figure, full = plt.gcf(), io.BytesIO()
    figure.savefig(full, dpi=WIDTH / figure.get_figwidth())
    plt.close(figure)
    picture = Image.open(full).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    picture.save(path, optimize=True)


def draw(data: Path, output: Path) -> dict[str, Any]:
    """Run each section's code in the folder `data`, save its picture, and return the page's variables."""
    names: dict[str, Any] = {}
    plt.switch_backend("agg")
    output.mkdir(parents=True, exist_ok=True)
    for section in PAGE.read_text(encoding="utf-8").split("\n## "):
        code = "".join(re.findall(r"^```python\n(.*?)^```", section, re.M | re.S))
        with contextlib.chdir(data):
            exec(compile(code, PAGE.name, "exec"), names)
        if picture := re.search(r"\]\(gallery/(.+\.png)\)", section):
            save(output / picture[1])
            print(f"wrote {output / picture[1]}")
    return names


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data; the page says where they come from")
    parser.add_argument(
        "-o", "--output", type=Path, default=PAGE.with_suffix(""), help="the pictures' folder (docs/gallery)"
    )
    args = parser.parse_args()
    try:
        draw(args.data, args.output)
    except (FileNotFoundError, NotADirectoryError) as error:
        parser.error(f"cannot open {error.filename}; docs/gallery.md names the files that {args.data} needs")


if __name__ == "__main__":
    main()
