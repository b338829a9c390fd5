"""Start-up, mistakes, interruptions, the demo and the manual."""

import gc
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import mewls
from mewls._cli import demo
from mewls._support.samples import SAMPLES

FIT = "fit air.csv --y o3 --n-coef 12 --smoothing 0 --n-outliers 2"
MANUAL = Path(__file__).parents[2] / "docs" / "cli.md"


def python(code, **more):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False, **more)


def imported_by(line, **more):
    code = f"import sys; from mewls._cli import main; assert not main({line.split()}); print(*sys.modules)"
    return set(python(code, **more).stdout.splitlines()[-1].split())


def test_help_imports_nothing_heavy():
    modules = imported_by("fit --help")
    assert "typer" in modules and not modules & {"numba", "scipy", "polars", "numpy"}


def test_a_plain_fit_imports_only_what_it_needs(air, tmp_path):
    modules = imported_by(FIT, cwd=tmp_path)
    assert "polars" in modules and not modules & {"pandas", "matplotlib", "plotly", "pyarrow", "xlsxwriter"}


def test_version_through_python_dash_m():
    printed = subprocess.check_output([sys.executable, "-m", "mewls", "--version"], text=True)
    assert printed == f"mewls {mewls.__version__}\n"


def test_without_the_extra_it_gives_the_install_command():
    run = python("import sys; sys.modules['typer'] = None; from mewls._cli import main; sys.exit(main([]))")
    assert run.returncode == 1
    assert "pip install" in run.stderr and "Traceback" not in run.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "no file absent.csv"),
        ("fit air.csv", "--y: they may be any of 'o3', 'no2'"),
        ("fit air.csv --y ozone", "its columns are 'date', 'site', 'o3', 'no2'"),
        ("fit air.csv --t no2 --y date", "cannot be read as numbers"),
        ("fit air.csv --y o3 --y O3", "given twice"),
        ("fit air.csv --y o3 --n-coef 2000000", "--n-coef"),
        ("fit air.csv --y o3 --smoothing lots", "--smoothing"),
        ("fit air.csv --y o3 --period 24", "such as 24h"),
        (f"{FIT} --reduction 5", "--n-outliers"),
        (f"{FIT} -o out.doc", ".parquet"),
        (f"{FIT} --plot out.csv", ".png"),
        (f"{FIT} -o nowhere/out.csv", "does not exist"),
        (f"{FIT} -o ./air.csv", "never overwritten"),
        (f"{FIT} --plot a.png --report a.png", "two outputs"),
        (f"{FIT} --json -o -", "both write to standard output"),
        ("demo nothing", "sensor"),
    ],
)
def test_a_mistake_names_its_cause_and_writes_nothing(mewls_command, air, tmp_path, line, message):
    run = mewls_command(line, status=1)
    assert message in run.err and not run.out
    assert [path.name for path in tmp_path.iterdir()] == ["air.csv"]


def test_an_unknown_flag_is_a_usage_error(mewls_command):
    assert "ncoef" in mewls_command("fit air.csv --ncoef 5", status=2).err


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_input_is_known_by_any_name(mewls_command, air, link):
    link("air.csv", "other.csv")
    assert "never overwritten" in mewls_command(f"{FIT} -o other.csv", status=1).err


def test_the_input_is_known_behind_a_redirection(mewls_command, air, monkeypatch):
    with Path("air.csv").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "never overwritten" in mewls_command("fit - --y o3 -o air.csv", status=1).err


def test_ctrl_c_ends_quietly_and_leaves_the_old_output(mewls_command, air, monkeypatch, tmp_path):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr("polars.DataFrame.write_csv", interrupt)
    assert mewls_command(f"{FIT} -o out.csv", status=130).err.endswith("Interrupted.\n")
    assert (tmp_path / "out.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


def test_progress_shows_only_on_a_terminal(mewls_command, air, monkeypatch):
    assert "\x1b" not in mewls_command(FIT).err
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert re.search("Fitting.*100%", mewls_command(FIT).err)


def test_the_demo_draws_a_picture_unasked(mewls_command, tmp_path):
    run = mewls_command("demo")
    assert (tmp_path / "mewls-demo-sensor.png").read_bytes().startswith(b"\x89PNG")
    assert f"corrupted {SAMPLES['sensor'](0).bad.sum()}" in run.err


def test_the_help_lists_every_demo():
    listed = demo.demo.__annotations__["name"].__metadata__[0].help
    assert set(re.findall(r"\w+", listed)) - {"or", "the", "default"} == set(SAMPLES)


def test_the_manuals_commands_run(mewls_command, air):
    commands = re.findall(r"^mewls (.*)", MANUAL.read_text(), re.MULTILINE)
    assert len(commands) > 5
    for command in commands:
        mewls_command("", *shlex.split(command, comments=True))


@pytest.mark.parametrize("command", ["fit", "eval", "demo"])
def test_the_manual_has_every_flag(mewls_command, command):
    flags = set(re.findall(r"--[a-z][\w-]*", mewls_command(f"{command} --help").out)) - {"--help"}
    assert len(flags) > 3
    assert flags <= set(re.findall(r"--[a-z][\w-]*", MANUAL.read_text()))


@pytest.mark.parametrize("command", ["", "fit", "eval", "curves", "demo"])
def test_the_help_names_no_python_types(mewls_command, command):
    page = mewls_command(f"{command} --help").out
    assert f"Usage: mewls {command}" in page and "-h, --help" in page
    assert not re.findall(
        r"[<{]\w|\b(?:TEXT|PATH|INTEGER|FLOAT|BOOLEAN|VALUE)\b", page.replace("--na TEXT", "")
    )


def test_a_derivative_of_any_order(mewls_command, air):
    mewls_command(f"{FIT} --save fit.json")
    lines = mewls_command("eval fit.json --grid 3 --nu 99999999999").out.split("\n")
    assert [line.split(",")[-1] for line in lines] == ["derivative", "0.0", "0.0", "0.0", ""]


@pytest.mark.parametrize("output", ["-o out.parquet", "-o out.csv", "-o out.xlsx", "--json --save out.json"])
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # XlsxWriter leaves its own scratch file open
def test_a_failed_write_names_the_file_and_leaves_nothing(mewls_command, air, tmp_path, monkeypatch, output):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # or Python would keep cut-off .pyc files
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))
    try:
        err = mewls_command(f"{FIT} {output}", status=1).err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        gc.collect()
    assert output.split()[-1] in err and "too large" in err
    assert [path.name for path in tmp_path.iterdir()] == ["air.csv"]
