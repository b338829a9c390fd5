"""The trend, the seasons and the scores in pictures, and curves that are too rough to draw."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from mewls._views import scene
from mewls._views.plots import save_plot


@pytest.fixture
def drawn():
    yield lambda ax, gid: [artist for artist in ax.get_children() if artist.get_gid() == gid]
    plt.close("all")


def test_trend_seasons_and_scores(seasonal, planar, drawn, tmp_path):
    ax = seasonal.plot()
    np.testing.assert_allclose(
        np.interp(seasonal.t, *drawn(ax, "trend")[0].get_data()), seasonal.trend, atol=0.02
    )
    assert ax.get_legend().get_texts()[-1].get_text() == "season length 24"
    assert drawn(ax, "rank")[0].get_text()[:-2] == f"1 ({seasonal.score.max():,.0f}"
    assert not drawn(planar.plot()[0], "trend")
    save_plot(seasonal, tmp_path / "plot.png")
    is_seasonal = (
        abs(imread(tmp_path / "plot.png")[..., :3] - to_rgb(scene.SEASON_COLOUR)).max(axis=-1) < 0.05
    )
    assert is_seasonal.sum() > 500


def test_a_run_of_wild_codes_leaves_circles_for_the_rest(seasonal, drawn):
    ax = seasonal.plot()
    assert ax.get_ylim()[1] < 100 and len(drawn(ax, "beyond")[0].get_xdata()) == 70
    assert 100 in drawn(ax, "circles")[0].get_xdata()


def test_cycles_as_narrow_as_a_pixel_do_not_beat(rough, drawn):
    ax = rough.plot()
    ax.set_xlim(0, 24 * 430)
    assert abs(drawn(ax, "curve")[0].get_ydata() - 20).max() < 0.05
    outline = drawn(ax, "band")[0].get_paths()[0].vertices[:, 1]
    assert abs(abs(outline - 20) - 2).max() < 0.05
