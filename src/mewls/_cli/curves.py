"""`mewls curves`: the curves in a point cloud."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mewls._cli import flags, point_flags
from mewls._cli.console import progress, say, warn, warnings_shown
from mewls._cli.flags import COLUMNS, FITTING, OUTPUT, option
from mewls._cli.paths import PICTURE_ENDINGS, check_ending, check_outputs
from mewls._support.errors import InputError
from mewls._support.extras import require

if TYPE_CHECKING:
    from mewls._results.curve import Curve


def curves(
    cloud: Annotated[
        Path, typer.Argument(help="A LAS, LAZ or PLY file, or a table such as XYZ.", show_default=False)
    ],
    count: Annotated[
        int | None, option(FITTING, "The most curves to find; by default, all that stand out.", "N", min=1)
    ] = None,
    degree: Annotated[int, option(FITTING, "The spline's degree; 3 by default.", "1-5", min=1, max=5)] = 3,
    n_coef: Annotated[int | None, option(FITTING, "Coefficients, on uniform knots.", "N", min=4)] = None,
    closed: Annotated[
        bool, option(FITTING, "Fit one closed curve, such as a circuit.", None, "--closed")
    ] = False,
    guide: Annotated[
        Path | None, option(FITTING, "Fit one curve along this rough line: a table, GPX or GeoJSON.", "FILE")
    ] = None,
    classes: point_flags.Classes = None,
    min_height: point_flags.MinHeight = None,
    max_height: point_flags.MaxHeight = None,
    bbox: point_flags.Box = None,
    min_intensity: point_flags.MinIntensity = None,
    max_intensity: point_flags.MaxIntensity = None,
    is_3d: Annotated[
        bool, option(point_flags.POINTS, "Work in space instead of plan view.", None, "--3d")
    ] = False,
    crs: point_flags.System = None,
    x: point_flags.X = None,
    y: point_flags.Y = None,
    z: Annotated[str | None, option(COLUMNS, "A table's z; implies --3d.", "COLUMN", "--z")] = None,
    intensity: point_flags.Intensity = None,
    output: Annotated[
        Path | None,
        option(
            OUTPUT, "Write the curves as .geojson or .csv; - is standard output.", "FILE", "--output", "-o"
        ),
    ] = None,
    wgs84: Annotated[
        bool, option(OUTPUT, "Write -o in longitude and latitude, as RFC 7946 GeoJSON.", None, "--wgs84")
    ] = False,
    labels: Annotated[Path | None, option(OUTPUT, "Write the cloud with each point's curve.", "FILE")] = None,
    plot: flags.Plot = None,
    save: Annotated[
        Path | None, option(OUTPUT, "Save as .json for mewls eval; several become NAME-1.json, ...", "FILE")
    ] = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    separator: flags.Separator = None,
    header_line: flags.HeaderLine = None,
    decimal: flags.Decimal = None,
    na: flags.Missing = None,
) -> None:
    """Find rails, wires, outlines and other curves in a cloud of unordered points."""
    given = dict(locals())
    import mewls
    from mewls._clouds import curve_files
    from mewls._clouds.geography import named_system
    from mewls._clouds.guides import read_guide
    from mewls._clouds.reading import read_cloud
    from mewls._tables.grid import Reading

    outputs = [output, labels, plot, save]
    check_outputs([cloud, guide], outputs)
    check_ending("-o", None if str(output) == "-" else output, curve_files.CURVE_ENDINGS)
    check_ending("--plot", plot, PICTURE_ENDINGS)
    check_ending("--save", save, (".json",))
    if labels is not None and (cloud.exists() or str(cloud) == "-"):
        curve_files.check_labels(labels, cloud)
    if plot is not None:
        require("matplotlib", "plot")
    if (is_single := closed or guide is not None) and count not in (None, 1):
        raise InputError(f"--{'closed' if closed else 'guide'} fits one curve, so --count cannot be {count}")
    if wgs84 and output is None:
        raise InputError("--wgs84 sets the coordinates of the file that -o names; add -o")

    selection = point_flags.selection(given, is_3d=is_3d or z is not None)
    reading = Reading(sheet, encoding, separator, header_line, decimal, na=na or ())
    with progress(f"Reading {cloud.name}") as advance:
        scan = read_cloud(cloud, selection, reading, advance, None if crs is None else named_system(crs))
    if wgs84:
        curve_files.check_wgs84(scan)
    vertices = None if guide is None else read_guide(guide, scan)
    share = "" if scan.kept.all() else f" of {len(scan.kept):,}"
    say(f"searching {len(scan.points):,}{share} points in {'3-D' if selection.is_3d else 'plan view'}")
    with progress("Finding curves") as advance:
        settings: dict[str, Any] = {"degree": degree, "n_coef": n_coef, "progress": advance}
        if is_single:
            found = [mewls.fit_curve(scan.points, periodic=closed, guide=vertices, **settings)]
        else:
            found = mewls.extract_curves(scan.points, count, **settings)
    if not found and scan.has_height and not selection.is_3d:
        warn("no curve stands out from the scatter in plan view; for wires and others in the air, try --3d")
    elif not found and count is None:
        warn("no curve stands out from the scatter")

    saved = [] if save is None else _numbered(save, len(found))
    check_outputs([cloud, guide], [*outputs[:-1], *saved])
    if str(output) != "-":
        _summarise(found)
    for number, curve in enumerate(found, 1):
        for note in curve.notes:
            if note not in warnings_shown():
                say(f"curve {number}: {note}")
    if output is not None:
        curve_files.write_curves(output, found, scan, wgs84)
    if labels is not None:
        with progress(f"Writing {labels.name}"):
            curve_files.write_labels(labels, found, scan)
    if plot is not None:
        from mewls._views.curves import save_plot

        save_plot(found, scan.points, plot, is_projected=scan.plane is not None)
    for curve, path in zip(found, saved, strict=False):
        scan.curve_as_in_file(curve).save(path)
    if written := [str(path) for path in (*outputs[:-1], *saved) if path is not None and str(path) != "-"]:
        say(f"wrote {', '.join(written)}")


def _numbered(path: Path, count: int) -> list[Path]:
    return [path] if count == 1 else [path.with_stem(f"{path.stem}-{k}") for k in range(1, count + 1)]


def _summarise(found: Sequence["Curve"]) -> None:
    if found:
        print(f"{'curve':>5}  {'length':>10}  {'noise':>9}  {'inliers':>11}  shape")
    for number, curve in enumerate(found, 1):
        shape = "closed" if curve.periodic else "open"
        print(f"{number:>5}  {curve.length:>10.6g}  {curve.noise:>9.3g}  {curve.inliers.sum():>11,}  {shape}")
