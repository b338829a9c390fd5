import datetime as dt
import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from zoneinfo import ZoneInfo

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib import dates
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from matplotlib.text import Text

import mewls
from mewls._inputs.columns import Labels
from mewls._views import scene
from mewls._views.plots import save_plot


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def pixels_of(image, colour):
    return np.count_nonzero(np.abs(image[..., :3] - to_rgb(colour)).max(axis=-1) < 0.05)


def test_curve_and_band_are_those_of_the_fit(planar):
    for j, ax in enumerate(planar.plot()):
        t, values = drawn(ax, "curve")[0].get_data()
        np.testing.assert_allclose(values, planar(t)[:, j])
        outline = drawn(ax, "band")[0].get_paths()[0].vertices[: 2 * len(t), 1]
        lower, upper = planar.band(t)
        np.testing.assert_allclose(outline, np.r_[lower[:, j], upper[::-1, j]])


def test_points_are_coloured_by_weight(dated):
    (points,) = drawn(dated.plot(), "points")
    colour_of = dict(zip(points.get_offsets()[:, 1], points.get_facecolors()[:, :3], strict=True))
    assert len(colour_of) == len(dated.y) - 1
    np.testing.assert_allclose(colour_of[dated.y[dated.weights.argmax()]], to_rgb(scene.WEIGHT_COLOURS[-1]))
    np.testing.assert_allclose(colour_of[dated.y[dated.rank == 2][0]], to_rgb(scene.WEIGHT_COLOURS[0]))


def test_outliers_are_circled_and_numbered(dated):
    ax = dated.plot()
    assert set(drawn(ax, "circles")[0].get_ydata()) == set(dated.y[dated.outliers]) - {-9999}
    heights = {int(label.get_text().split()[0]): label.xy[1] for label in drawn(ax, "rank")}
    assert heights.pop(1) < 10
    assert len(heights) >= 10
    assert all(height == dated.y[dated.rank == rank][0] for rank, height in heights.items())


@pytest.mark.parametrize("size", [(10, 4), (4, 3)])
def test_labels_do_not_overlap_at_any_size(dated, size):
    ax = dated.plot()
    ax.figure.set_size_inches(size)
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(label) for label in drawn(ax, "rank") if label.get_visible()]
    assert len(boxes) >= 6
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_only_the_published_method_has_a_scale_of_weights(dated, planar):
    assert len(dated.plot().figure.axes) == 1
    bar = planar.plot()[0].figure.axes[-1]
    assert [label.get_text() for label in bar.get_yticklabels()] == ["ignored", "1%", "10%", "full"]


def test_a_missing_value_code_waits_at_the_edge(dated):
    ax = dated.plot()
    low, high = ax.get_ylim()
    assert high - low < 5 * np.ptp(dated.fitted)
    (arrow,) = drawn(ax, "beyond")
    assert (arrow.get_marker(), arrow.get_label()) == ("v", "1 off the scale")
    assert low < arrow.get_ydata()[0] < dated.fitted.min()


def test_a_tall_real_peak_stays_in_view():
    t = np.linspace(-50, 50, 2000)
    y = 100 * np.exp(-(t**2)) + np.random.default_rng(0).normal(0, 0.1, len(t))
    assert mewls.fit(t, y, n_coef=500, smoothing=0, reduction=1.5).plot().get_ylim()[1] > 100


def test_dates_are_shown_on_the_callers_clock(dated):
    ax = dated.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (Europe/Rome)", "temperature")
    start = dt.datetime(2024, 3, 29, 18, tzinfo=ZoneInfo("Europe/Rome"))
    assert drawn(ax, "curve")[0].get_xdata()[0] == pytest.approx(dates.date2num(start), abs=1e-8)
    assert ax.format_xdata(dates.date2num(start)) == "2024-03-29 18:00:00"


def test_curve_views(planar, spatial):
    flat, solid = planar.plot(view="curve"), spatial.plot(view="curve")
    assert flat.get_aspect() == 1
    np.testing.assert_allclose(drawn(flat, "curve")[0].get_xydata()[[0, -1]], planar.fitted[[0, -1]])
    ends = np.transpose(drawn(solid, "curve")[0].get_data_3d())[[0, -1]]
    np.testing.assert_allclose(ends, spatial.fitted[[0, -1]])


@pytest.mark.parametrize(("start", "stop"), [(-2.5, 4.2), (3, 5), (7.1, 7.9)])
def test_a_periodic_curve_is_repeated_across_its_data(start, stop):
    t = np.linspace(start, stop, 300)
    y = np.sin(2 * np.pi * t) + np.random.default_rng(0).normal(0, 0.1, len(t))
    fit = mewls.fit(t, y, n_coef=7, smoothing=0, reduction=1.5, periodic=1.0)
    ax = fit.plot()
    across, values = drawn(ax, "curve")[0].get_data()
    assert start - 0.15 < across[0] <= start < stop <= across[-1] < stop + 0.15
    np.testing.assert_allclose(values, fit(across), atol=1e-9)
    lower = drawn(ax, "band")[0].get_paths()[0].vertices[: len(across), 1]
    np.testing.assert_allclose(lower, fit.band(across)[0], atol=1e-9)


def test_many_periods_are_folded_onto_one():
    hours = np.arange(2400)
    y = np.sin(2 * np.pi * hours / 24) + np.random.default_rng(0).normal(0, 0.1, len(hours))
    t = np.datetime64("2024-01-01T00") + hours
    ax = mewls.fit(t, y, n_coef=8, smoothing=0, reduction=1.5, periodic=np.timedelta64(1, "D")).plot()
    assert ax.get_xlabel() == "t (hours after 2024-01-01T00:00:00, modulo 24)"
    across, up = drawn(ax, "points")[0].get_offsets().T
    assert across.max() <= 24
    assert np.std(up - np.sin(2 * np.pi * across / 24)) < 0.11


def test_path_view(planar):
    ax = plt.subplot()
    assert planar.plot(ax, view="path") is ax
    stages = [(stage.reduction, stage.entropy) for stage in planar.path]
    np.testing.assert_array_equal(drawn(ax, "path")[0].get_xydata(), stages)


def test_exact_inliers_end_the_path_at_infinity(planar):
    stages = (*planar._stages[:-1], (np.inf, *planar._stages[-1][1:]))
    ax = replace(planar, reduction=np.inf, _stages=stages).plot(view="path")
    assert len(drawn(ax, "path")[0].get_xdata()) == len(stages) - 1
    assert ax.get_legend().get_texts()[-1].get_text() == "this fit (r is infinite)"


def test_a_million_points_are_one_legible_image(million, tmp_path):
    save_plot(million, tmp_path / "plot.svg")
    assert (tmp_path / "plot.svg").stat().st_size < 1e6
    ax = million.plot()
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)

    def redness(offset):
        across, up = ax.transData.transform((0.2, million(0.2) + offset)).astype(int)
        patch = image[up - 2 : up + 3, across - 5 : across + 6]
        return np.mean(patch[..., 0] - patch[..., 2])

    assert redness(1.5) > 10  # outliers
    assert redness(-0.06) < -10  # inliers
    assert abs(redness(-1.0)) < 1  # nothing


def test_a_crowded_curve_is_summarised_until_zoomed(wiggly):
    ax = wiggly.plot()
    (line,) = drawn(ax, "curve")
    assert ax.get_legend().get_texts()[0].get_text() == "fit, local mean"
    assert np.abs(line.get_ydata()).max() < 0.3
    ax.set_xlim(4900, 5100)
    assert ax.get_legend().get_texts()[0].get_text() == "fit"
    np.testing.assert_allclose(line.get_ydata(), wiggly(line.get_xdata()))
    assert pickle.loads(pickle.dumps(ax.figure)).axes[0].get_xlim() == (4900, 5100)


def test_awkward_fits_show_their_curve(awkward, tmp_path):
    save_plot(awkward, tmp_path / "plot.png")
    image = imread(tmp_path / "plot.png")
    assert pixels_of(image[:, : image.shape[1] // 2], scene.CURVE_COLOUR) > 500


def test_names_and_notes_are_not_read_as_formulas(planar, tmp_path):
    fit = replace(planar, _labels=Labels(r"$\bad$", (r"$\worse$", "$^$")), notes=("Costs $^ and $_.",))
    save_plot(fit, tmp_path / "plot.svg")
    assert all(text in (tmp_path / "plot.svg").read_text() for text in (r"$\bad$", "Costs $^ and $_."))


def test_files_need_no_pyplot(spatial, tmp_path):
    spatial.save(tmp_path / "fit.json")
    script = (
        "import sys, mewls; from mewls._views.plots import save_plot; "
        "save_plot(mewls.load('fit.json'), 'plot.pdf'); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-Werror", "-Wignore::DeprecationWarning", "-c", script], cwd=tmp_path, check=True
    )
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")


def test_mistakes_are_named(dated, planar, spatial, tmp_path):
    for message, call in {
        "view must be": lambda: dated.plot(view="entropy"),
        "2 or 3 components, but this one has 1": lambda: dated.plot(view="curve"),
        "write view=": lambda: dated.plot("path"),
        "needs 2 axes": lambda: planar.plot(plt.subplot()),
        'with projection="3d"': lambda: spatial.plot(plt.subplot(), view="curve"),
        r"end its name in .*\.png": lambda: save_plot(dated, tmp_path / "plot.doc"),
        "does not exist": lambda: save_plot(dated, tmp_path / "nowhere" / "plot.png"),
    }.items():
        with pytest.raises(mewls.InputError, match=message):
            call()
    assert not list(tmp_path.iterdir())


def test_missing_matplotlib_gives_the_install_command(dated, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install .*\[plot\]"):
        dated.plot()


def test_statuses_are_marked_and_counted():
    t = np.arange(200.0)
    y = np.sin(t / 20) + np.random.default_rng(0).normal(0, 0.05, 200)
    y[50:70], y[190:] = y[50], 999
    ax = mewls.fit(t, y, keep=[5], reject=[(100, 102)]).plot()
    marked = {line.get_gid(): line.get_xdata().tolist() for line in ax.lines if line.get_gid()}
    assert (marked["stuck"], marked["kept"], marked["rejected"]) == (
        list(range(50, 70)),
        [5],
        [100, 101, 102],
    )
    assert {"20 stuck", "10 invalid"} <= {text.get_text() for text in ax.get_legend().get_texts()}
