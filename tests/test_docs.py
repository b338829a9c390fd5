"""The manual's code runs, and its links lead somewhere."""

import doctest
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import mewls

ROOT = Path(__file__).parents[1]
GALLERY = ROOT / "docs" / "gallery.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return blocks if "import mewls" in "".join(blocks) else []  # the reader without mewls has its own test


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != GALLERY and python_blocks(page)], ids=lambda page: page.name
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    exec(compile("\n".join(python_blocks(page)), page.name, "exec"), names)
    assert any(type(value).__module__.startswith("mewls") for value in names.values())


def test_the_gallery_runs_and_answers_its_questions(real_data, tmp_path):
    found = runpy.run_path(str(ROOT / "examples" / "gallery.py"))["draw"](real_data, tmp_path)
    pictures = sorted(tmp_path.iterdir())
    assert [path.name for path in pictures] == sorted(path.name for path in GALLERY.with_suffix("").iterdir())
    assert all(imread(path)[..., :3].std() > 0.05 for path in pictures)
    assert found["sensor"].outliers[found["turbidity"] > 40].all()
    assert found["monthly"].seasons == pytest.approx([1], rel=1e-3)
    assert found["despiked"].max() == found["raman"].intensity.max()
    assert found["despiked"][found["raman"].raman_shift.between(2000, 2300)].max() < 365
    assert found["rotation"] == pytest.approx(2.99, abs=0.02)
    assert found["track"].outliers[found["seal"].lc >= 2].mean() < 0.05
    assert len(found["wires"]) == 8
    assert found["floor"].outliers[found["soundings"].z < -6000].all()
    assert np.nanmin(found["floor"].grid(2)[2]) > -4700


@pytest.mark.parametrize("name", ["fit", "fit_curve", "extract_curves"])
def test_docstring_examples_hold(name):
    [examples] = doctest.DocTestFinder().find(getattr(mewls, name), globs={"np": np, "mewls": mewls})
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    members = [name for name in dir(mewls.fit(range(9), range(9))) if not name.startswith("_")]
    assert [name for name in [*mewls.__all__, *members] if not re.search(rf"[`.]{name}\b", page)] == []
