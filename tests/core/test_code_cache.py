"""The cache of compiled code never changes a result, and never stops a run."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mewls._support.code_cache import CodeCache
from mewls._support.jit import jit


def total(values, weights):
    return values.sum() if weights is None else (values * weights).sum()


VALUES, WEIGHTS = np.arange(4.0), np.full(4, 10.0)


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes `total` as a new process would see it, with its cache in `tmp_path`."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return lambda: jit(total)


def hits(kernel):
    return sum(kernel.stats.cache_hits.values())


def test_two_first_runs_that_overlap_keep_their_own_code(fresh, monkeypatch):
    replace, pending = os.replace, [lambda: fresh()(VALUES, None)]

    def after_the_other_run(*paths):
        while pending:
            pending.pop()()
        replace(*paths)

    monkeypatch.setattr(os, "replace", after_the_other_run)
    fresh()(VALUES, WEIGHTS)
    later = fresh()
    assert (later(VALUES, WEIGHTS), later(VALUES, None), hits(later), pending) == (60, 6, 2, [])


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit", "swapped"])
def test_a_damaged_cache_is_replaced(fresh, tmp_path, damage):
    first = fresh()
    first(VALUES, WEIGHTS), first(VALUES, None)
    files = list(tmp_path.rglob("*.nb?"))
    contents = [file.read_bytes() for file in files]
    for file, own, other in zip(files, contents, contents[::-1], strict=True):
        flipped = own[:2000] + bytes([own[2000] ^ 1]) + own[2001:]
        file.write_bytes({"empty": b"", "cut": own[:-100], "one bit": flipped, "swapped": other}[damage])
    for expected in 0, 1:
        kernel = fresh()
        assert (kernel(VALUES, WEIGHTS), hits(kernel)) == (60, expected)


def test_a_full_disk_costs_nothing_and_leaves_nothing(fresh, tmp_path, monkeypatch):
    def fill(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert fresh()(VALUES, WEIGHTS) == 60
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_changed_constant_is_compiled_in(fresh, monkeypatch):
    def shifted(x):
        return x + VALUES[1]

    assert jit(shifted)(1) == 2
    monkeypatch.setitem(globals(), "VALUES", WEIGHTS)
    assert jit(shifted)(1) == 11


@pytest.mark.parametrize("name", ["caching.FunctionCache", "serialize.dumps"])
def test_a_private_name_that_numba_has_dropped_costs_only_the_cache(fresh, tmp_path, monkeypatch, name):
    fresh()(VALUES, None)  # Numba itself has now imported what it needs
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "mewls._support.code_cache")
        patch.delattr(f"numba.core.{name}")
        kernel = fresh()
    assert (kernel(VALUES, None), hits(kernel)) == (6, 0)


@pytest.mark.parametrize("method", ["__init__", "load_overload", "save_overload"])
def test_a_private_method_that_numba_has_changed_costs_only_the_cache(fresh, monkeypatch, method):
    if method == "__init__":
        monkeypatch.setattr("numba.core.caching.FunctionCache.__init__", lambda self, function, more: None)
    else:
        ours = getattr(CodeCache, method)
        monkeypatch.setattr(CodeCache, method, lambda self, *arguments: ours(self, *arguments, "one more"))
    fresh()(VALUES, None)
    kernel = fresh()
    assert (kernel(VALUES, None), hits(kernel)) == (6, 0)


WITHOUT_JIT = """
import numba, numpy as np, mewls
from mewls._support.jit import jit

t = np.arange(100.0)
y = np.sin(t / 9) + np.random.default_rng(0).normal(0, 0.02, 100) + 3 * (t == 20)
print(*mewls.fit(t, y).outliers.nonzero()[0])
uncached = jit(eval("lambda values: np.cumsum(values)[-1]"))
print(uncached(t), len(uncached.signatures), type(numba.njit(lambda: 0)).__name__)
"""


def test_kernels_are_compiled_where_the_user_has_switched_numba_off():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", WITHOUT_JIT], env=environment, capture_output=True, text=True)
    assert run.stdout.splitlines() == ["20", "4950.0 1 function"], run.stderr


CALLER = """
import sys
from callee import jit, scaling

def both(first, second):
    return jit(lambda x: first(x) + second(x))

factors = list(map(int, sys.argv[1:]))
kernel = both(*map(scaling, factors)) if factors[1:] else scaling(*factors)
print(kernel(1), sum(kernel.stats.cache_hits.values()))
"""
CALLEE = """
from mewls._support.jit import jit

def scaling(factor):
    return jit(lambda x: factor * x{more})
"""


def test_closures_and_callees_in_other_files(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def run(*factors, more=""):
        if not (callee := tmp_path / "callee.py").exists() or more:
            callee.write_text(CALLEE.format(more=more))
        command = [sys.executable, "-B", str(tmp_path / "caller.py"), *map(str, factors)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    assert [run(2), run(30), run(2, 30), run(2, 30)] == ["2 0", "30 0", "32 0", "32 1"]
    assert run(2, 30, more=" + 1") == "34 0"
