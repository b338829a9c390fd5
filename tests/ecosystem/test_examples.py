import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    """Run an example as a script, check that it drew a picture, and return what it printed."""

    def run_example(name, *arguments):
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments), "-o", str(tmp_path / "picture.png")])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        assert imread(tmp_path / "picture.png")[..., :3].std() > 0.05
        return capsys.readouterr().out

    return run_example


@pytest.mark.parametrize("name", ["noisy_profile.py", "spiral.py", "helix.py"])
def test_generated_examples_count_their_failures(run, name):
    choice, *counts = run(name, "--draws", 1).splitlines()
    assert re.search(r"seed \d+, is pictured: the first draw on which the published method succeeds", choice)
    assert counts
    assert all(re.search(r"method fails in [01], the automatic mode in [01]\.", line) for line in counts)


@pytest.mark.parametrize(
    ("name", "faults"), [("calibration.py", 4), ("wind_direction.py", 8), ("humidity.py", 2)]
)
def test_examples_with_knowledge_find_their_faults(run, name, faults):
    assert run(name).startswith(f"{faults} outliers; ")


def test_a_chosen_seed_is_shown_even_if_it_fails(run):
    assert "seed 1, is pictured: the published method fails" in run("helix.py", "--seed", 1, "--draws", 0)


def test_the_main_sequence_passes_by_the_sun(run, real_data):
    printed = run("hertzsprung_russell.py", real_data / "yale_parallax.csv")
    assert float(re.search(r"the fit (\d\.\d+)", printed)[1]) == pytest.approx(4.94, abs=0.02)


@pytest.mark.parametrize("file", ["marylebone_2002-12.csv", "marylebone_1998-2005.csv.gz"])
def test_ozone_ranks_ten_hours(run, real_data, file):
    lines = run("ozone.py", real_data / file).splitlines()[1:]
    assert len(lines) == 10
    assert lines[0].split()[:3] == ["1", "2002-12-26", "07:00:00"]


def test_a_missing_file_is_named(run, capsys):
    with pytest.raises(SystemExit):
        run("ozone.py", "absent.csv")
    assert "there is no file absent.csv" in capsys.readouterr().err
