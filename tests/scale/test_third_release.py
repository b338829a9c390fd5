"""Dask fits that the third release pickled open with the same values. third_release/make.py wrote them."""

import gzip
import json
import pickle
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from scale.third_release.make import values_of

FOLDER = Path(__file__).parent / "third_release"
WANTED = json.loads((FOLDER / "values.json").read_text())


@pytest.mark.parametrize("name", ["stretches", "fetched"])
def test_a_pickle_gives_its_curve_and_its_rows(name):
    if any(version(package) != wanted for package, wanted in WANTED["versions"].items()):
        pytest.skip("Dask reads only the graphs and frames of its own version")
    found = values_of(pickle.loads(gzip.decompress((FOLDER / "fits.pickle.gz").read_bytes()))[name])
    assert list(found) == list(WANTED[name])
    for member, wanted in WANTED[name].items():
        np.testing.assert_allclose(np.array(found[member], float), wanted, 1e-11, 1e-13, err_msg=member)
