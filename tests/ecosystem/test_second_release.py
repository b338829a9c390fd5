"""What the second release saved and pickled opens with the same values. second_release/make.py wrote it."""

import json
import pickle
import pickletools
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from ecosystem.second_release.make import values_of
from packaging.version import Version

import mewls

FOLDER = Path(__file__).parent / "second_release"
WANTED = json.loads((FOLDER / "values.json").read_text())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    "name", ["fit.json", "fit.pickle", "stage.pickle", "curve.pickle", "regressor.pickle"]
)
def test_it_opens_whole_and_pickles_again_under_public_names(name):
    path = FOLDER / name
    if path.stem == "regressor" and Version(version("scikit-learn")) < Version(
        WANTED["versions"]["scikit-learn"]
    ):
        pytest.skip("the pickle holds objects of a later scikit-learn")
    kept = mewls.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    again = pickle.dumps(kept)
    assert not [text for _, text, _ in pickletools.genops(again) if str(text).startswith("mewls._")]
    for found in map(values_of, (kept, pickle.loads(again))):
        for member, wanted in WANTED[path.stem].items():
            np.testing.assert_allclose(np.array(found[member], float), wanted, 1e-11, 1e-13, err_msg=member)
    assert path.stem != "regressor" or kept.get_params()["side"] == "both"
