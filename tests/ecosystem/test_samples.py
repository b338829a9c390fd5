import numpy as np
import pytest

from mewls._support.samples import SAMPLES, profile


@pytest.mark.parametrize("name", SAMPLES)
def test_a_seed_fixes_the_draw_and_only_bad_rows_stray(name):
    sample = SAMPLES[name](0)
    np.testing.assert_array_equal(SAMPLES[name](0).y, sample.y)
    assert not np.array_equal(SAMPLES[name](1).y, sample.y)
    distance = np.linalg.norm((sample.y - sample.truth).reshape(len(sample.t), -1), axis=1)
    assert distance[~sample.bad].max() < distance[sample.bad].min()


@pytest.mark.parametrize(
    ("name", "shape", "corrupted", "box"),
    [("profile", (44,), 12, (0, 1)), ("spiral", (200, 2), 100, (-60, 60)), ("helix", (400, 3), 100, (-4, 4))],
)
def test_sizes_are_those_of_the_paper(name, shape, corrupted, box):
    for sample in map(SAMPLES[name], range(20)):
        assert (sample.y.shape, sample.bad.sum()) == (shape, corrupted)
        assert box[0] <= sample.y.min() < sample.y.max() <= box[1]


def test_isolated_outliers_have_good_neighbours():
    for seed in range(20):
        rows = np.flatnonzero(profile(seed, isolated=True).bad)
        assert len(rows) == 12
        assert np.diff(np.r_[0, rows, 43]).min() >= 3
