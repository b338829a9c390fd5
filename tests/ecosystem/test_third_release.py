"""What the third release saved and pickled opens with the same values. third_release/make.py wrote it."""

import json
import pickle
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from ecosystem.third_release.make import KNOWN, values_of
from packaging.version import Version

import mewls

FOLDER = Path(__file__).parent / "third_release"
WANTED = json.loads((FOLDER / "values.json").read_text())
SAID = {"known": ["shape=", "bounds=", "through", "side=above"], "wrapped": ["wrap="], "seasonal": []}


def assert_same_values(kept, name):
    for found in map(values_of, (kept, pickle.loads(pickle.dumps(kept)))):
        for member, wanted in WANTED[name].items():
            np.testing.assert_allclose(np.array(found[member], float), wanted, 1e-11, 1e-12, err_msg=member)


@pytest.mark.parametrize("suffix", ["json", "pickle"])
@pytest.mark.parametrize("name", SAID)
def test_a_fit_opens_with_what_was_known_of_it(name, suffix):
    path = FOLDER / f"{name}.{suffix}"
    fit = mewls.load(path) if suffix == "json" else pickle.loads(path.read_bytes())
    assert_same_values(fit, name)
    assert all(words in repr(fit) for words in SAID[name]), repr(fit)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_regressor_opens_with_its_parameters():
    if Version(version("scikit-learn")) < Version(WANTED["versions"]["scikit-learn"]):
        pytest.skip("the pickle holds objects of a later scikit-learn")
    regressor = pickle.loads((FOLDER / "regressor.pickle").read_bytes())
    assert_same_values(regressor, "regressor")
    assert regressor.get_params().items() >= KNOWN.items()
