"""The manual's code runs, and its links lead somewhere."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest

import mewls

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return blocks if "import mewls" in "".join(blocks) else []  # the reader without mewls has its own test


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    exec(compile("\n".join(python_blocks(page)), page.name, "exec"), names)
    assert any(type(value).__module__.startswith("mewls.") for value in names.values())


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
