import gc
import os
from importlib import import_module
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parent
DATA = TESTS.parents[1] / "shared" / "data"

# The first file needs other compiled code than the next two, so two workers do not both compile it. Then come
# the long files, so that the workers finish together.
FIRST = (
    "curves/test_scenes.py",
    "core/test_series.py",
    "core/test_automatic.py",
    "curves/test_surveys.py",
    "core/",
    "scale/",
    "test_",
    "view/",
    "ecosystem/",
    "curves/",
    "cli/",
)

# Workers fill the cores already, and idle BLAS threads spin. This is read when NumPy is imported.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

gc.set_threshold(50_000, 20)  # importing and compiling make millions of objects, and little garbage

# A fresh install has no bytecode. One worker starts on what is imported last, so that they share that work.
if os.environ.get("PYTEST_XDIST_WORKER") == "gw1":
    for library in ("dask.dataframe", "distributed", "astropy.time", "matplotlib.pyplot"):
        import_module(library)


def pytest_collection_modifyitems(items):
    def place(item):
        path = item.nodeid.removeprefix(f"{TESTS.name}/")
        return next((k for k, start in enumerate(FIRST) if path.startswith(start)), len(FIRST))

    items.sort(key=place)


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all the imported libraries


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return DATA
