"""`mewls.fit_many`, in this process and in workers."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress

import numpy as np
import psutil
import pytest

import mewls
from mewls._fitting import many as _many


@pytest.fixture
def series(readings):
    return {f"s{k}": tuple(readings(150 + k, seed=k)[["t", "y"]].to_numpy().T) for k in range(12)}


@pytest.fixture
def in_processes(monkeypatch):
    monkeypatch.setattr(_many, "_WORTH_A_PROCESS", 1)


def test_each_series_is_fitted_as_on_its_own(series):
    t, y = series["s0"]
    series["weighted"], seen = (t, y, 1 + t), []
    fits = mewls.fit_many(series, degree=2, progress=seen.append)
    assert list(fits) == list(series)
    assert np.array_equal(fits["s3"].fitted, mewls.fit(*series["s3"], degree=2).fitted)
    assert np.array_equal(fits["weighted"].fitted, mewls.fit(t, y, weights=1 + t, degree=2).fitted)
    assert seen == [k / 13 for k in range(1, 14)]
    assert mewls.fit_many({}) == {}


def test_no_bad_series_costs_another(series, in_processes):
    home = os.getpid()

    class Column:
        """Runs `effect` in any worker that reads it."""

        def __init__(self, values, effect=None, baggage=None):
            self.values, self.effect, self.baggage = values, effect, baggage

        def __array__(self, dtype=None, copy=None):
            if self.effect and os.getpid() != home:
                self.effect()
            return self.values

    def report_blas():
        raise RuntimeError(os.environ["OPENBLAS_NUM_THREADS"])

    t, y = series["s0"]
    odd = {
        "short": (t[:1], y[:1]),
        "not a pair": 5,
        "crashes": (t, Column(y, lambda: os._exit(1))),
        "unpicklable": (t, Column(y, baggage=threading.Lock())),
        "raises": (t, Column(y, report_blas)),
    }
    with pytest.warns(mewls.MewlsWarning, match="4 of 17 series could not be fitted") as caught:
        fits = mewls.fit_many(series | odd, workers=2)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert list(fits) == [*series, *odd]
    for key, item in series.items():
        assert np.array_equal(fits[key].fitted, mewls.fit(*item).fitted)
    assert np.array_equal(fits["unpicklable"].fitted, fits["s0"].fitted)
    assert "too few points" in str(fits["short"])
    assert "must be (t, y)" in str(fits["not a pair"])
    assert "worker process died" in str(fits["crashes"])
    assert str(fits["raises"]) == "1"


def test_workers_that_cannot_start_leave_the_work_to_the_caller(series, in_processes, monkeypatch):
    monkeypatch.setattr("mewls._support.processes._leave_interrupts_to_parent", lambda: os._exit(1))
    assert all(isinstance(fit, mewls.Fit) for fit in mewls.fit_many(series, workers=2).values())


@pytest.mark.parametrize(("count", "rows", "workers"), [(3, 1000, 0), (2, 4_000_000, 2), (500, 100, 2)])
def test_processes_are_used_by_total_work(monkeypatch, count, rows, workers):
    used = [0]

    def record(job, items, batches, count):
        used[0] = min(count, len(batches))
        return ((number, None) for batch in batches for number in batch)

    monkeypatch.setattr(_many, "each_in_processes", record)
    t = np.arange(float(rows))
    assert len(mewls.fit_many(dict.fromkeys(range(count), (t, t)), workers=2)) == count
    assert used == [workers]


def test_doubts_come_as_one_warning(series):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 400)
    two_lines = {k: (t, np.arange(400) % 2 * 5 + rng.normal(0, 0.1, 400)) for k in range(3)}
    filters = list(warnings.filters)
    with pytest.warns(mewls.MewlsWarning, match="3 of 15 series may be fitted wrongly") as caught:
        fits = mewls.fit_many(series | two_lines)
    assert len(caught) == 1 and fits[0].notes[0] in str(caught[0].message)
    assert warnings.filters == filters


@pytest.mark.parametrize(
    "options",
    [{"degree": 9}, {"reduction": 2, "mse": 1}, {"knots": [3, 2]}, {"per_component": 1}, {"workers": 0}],
    ids=str,
)
def test_a_bad_option_is_one_error(series, options):
    with pytest.raises(mewls.InputError, match=next(iter(options))):
        mewls.fit_many({"unreadable": ("a", "b")} | series, **options)


def test_an_option_that_suits_some_series_fails_only_the_others(series):
    t, y = series["s0"]
    with pytest.warns(mewls.MewlsWarning, match="'one': noise must be"):
        fits = mewls.fit_many({"one": (t, y), "two": (t, np.c_[y, 2 * y])}, noise=[0.1, 0.2])
    assert isinstance(fits["two"], mewls.Fit)


def test_wrong_kinds_of_argument(series):
    with pytest.raises(mewls.InputError, match="must be a mapping"):
        mewls.fit_many(list(series.values()))
    with pytest.raises(TypeError, match="no option 'degre'"):
        mewls.fit_many(series, degre=2)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal to a process group")
def test_a_script_needs_no_guard_and_ctrl_c_stops_its_workers(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import time, numpy as np, mewls\n"
        "print('top', flush=True)\n"
        "class Endless(list):\n"
        "    def __array__(self, dtype=None, copy=None):\n"
        "        print('working', flush=True)\n"
        "        time.sleep(600)\n"
        "t = np.arange(50.0)\n"
        "series = {0: (t, t)} | {k: (t, Endless()) for k in range(1, 200)}\n"
        "try:\n"
        "    mewls.fit_many(series, workers=2)\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped')\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as process:
        try:
            lines = [process.stdout.readline().strip() for _ in range(3)]
            children = psutil.Process(process.pid).children(recursive=True)
            os.killpg(process.pid, signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (lines, out, err) == (["top", "working", "working"], "stopped\n", "")
    alive, deadline = children, time.monotonic() + 5
    while (alive := psutil.wait_procs(alive, timeout=0.1)[1]) and time.monotonic() < deadline:
        with suppress(psutil.NoSuchProcess):  # where nothing reaps orphans, they stay as zombies
            if all(child.status() == psutil.STATUS_ZOMBIE for child in alive):
                return
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
