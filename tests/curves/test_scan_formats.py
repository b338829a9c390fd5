"""PLY, the scans that are refused by name, old LAZ, and what a labelled LAS file declares."""

import gzip
import logging
import struct
from pathlib import Path

import laspy
import numpy as np
import polars as pl
import pytest
from laspy.vlrs.vlrlist import VLRList

from mewls import InputError
from mewls._clouds.las_labels import write_labelled
from mewls._clouds.reading import read_cloud
from mewls._clouds.selection import Selection

N_POINTS = 1000  # more than a chunk
POINTS = np.linspace([512_000, 4_540_000, 5], [512_099.9, 4_540_049.95, 14.99], N_POINTS).round(3)
LABELS = np.arange(1, N_POINTS + 1) % 3
IN_SPACE = Selection(is_3d=True)

pytestmark = pytest.mark.usefixtures("command")  # for its empty folder and small chunks


@pytest.fixture(autouse=True)
def audible_log(caplog):
    """An earlier test in this process may have raised the level of the log."""
    caplog.set_level(logging.INFO, logger="mewls")


def ply(form, comment="made for a test"):
    kind = "float" if form == "ascii" else "double"
    header = (
        f"ply\nformat {form} 1.0\ncomment {comment}\nelement vertex {N_POINTS}\n"
        f"property uchar scalar_Intensity\nproperty {kind} z\nproperty {kind} x\nproperty {kind} y\n"
        "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    rows = [(i % 100, z, x, y) for i, (x, y, z) in enumerate(POINTS)]
    if form == "ascii":
        return (
            header + "".join("{} {:.3f} {:.3f} {:.3f}\n".format(*row) for row in rows).encode() + b"3 0 1 2\n"
        )
    order = "<" if "little" in form else ">"
    return (
        header
        + b"".join(struct.pack(f"{order}B3d", *row) for row in rows)
        + struct.pack(f"{order}B3i", 3, 0, 1, 2)
    )


FORMS = ["ascii", "binary_little_endian", "binary_big_endian"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("pack", "comment"), [(bytes, "plain"), (bytes, "Zürich"), (gzip.compress, "plain")])
def test_ply_gives_its_vertices_by_name_and_in_full_precision(form, pack, comment):
    Path("cloud").write_bytes(pack(ply(form, comment)))
    cloud = read_cloud(Path("cloud"), Selection(is_3d=True, intensity=(None, 49)))
    np.testing.assert_array_equal(cloud.points, POINTS[np.arange(N_POINTS) % 100 < 50])


def test_ply_as_an_editor_saves_it():
    Path("cloud.ply").write_bytes(ply("ascii").replace(b"\n", b" \r\n"))
    np.testing.assert_array_equal(read_cloud(Path("cloud.ply"), IN_SPACE).points, POINTS)


def test_ply_is_searched_and_labelled(command):
    Path("cloud.ply").write_bytes(ply(FORMS[1]))
    command("curves cloud.ply --3d --labels l.parquet")
    labelled = pl.read_parquet("l.parquet")
    np.testing.assert_array_equal(labelled["x", "y", "z"].to_numpy(), POINTS)
    assert labelled["curve"].mean() > 0.95


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("keep", [60, 400, -3000])
def test_a_truncated_ply(form, keep):
    Path("cloud.ply").write_bytes(ply(form)[:keep])
    with pytest.raises(InputError, match="PLY file that is cut short"):
        read_cloud(Path("cloud.ply"), IN_SPACE)


PTX = (
    b"2\n1\n10 20 1.5\n0 1 0\n-1 0 0\n0 0 1\n0 1 0 0\n-1 0 0 0\n0 0 1 0\n10 20 1.5 1\n1 2 3 0.5\n2 3 4 0.5\n"
)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PTX, "PTX scan.*-iptx_transform"),
        (PTX.replace(b"\n", b" \r\n"), "PTX scan"),
        (b"ASTM-E57\x01" + bytes(999), "E57 scan.*pdal translate"),
        (b"# .PCD v0.7\nVERSION 0.7\nFIELDS x y z\nPOINTS 1\nDATA binary\n" + bytes(12), "binary PCD"),
    ],
)
def test_other_scans_are_refused_by_name(content, message, pack):
    Path("scan.txt").write_bytes(pack(content))
    with pytest.raises(InputError, match=message):
        read_cloud(Path("scan.txt"), IN_SPACE)


def scan_of(point_format, version):
    header = laspy.LasHeader(point_format=point_format, version=version)
    header.scales, header.offsets = np.full(3, 0.001), POINTS[0]
    scan = laspy.LasData(header)
    scan.x, scan.y, scan.z = POINTS.T
    return scan


def test_laz_without_chunks_is_read_or_named():
    scan_of(3, "1.2").write("new.laz")
    data = Path("new.laz").read_bytes()
    (start,) = struct.unpack_from("<I", data, 96)
    (chunk_table,) = struct.unpack_from("<q", data, start)
    old = bytearray(data[:start] + data[start + 8 : chunk_table])  # as LASzip 1.2 lays it out
    struct.pack_into("<HHBBHII", old, data.index(b"laszip encoded") + 52, 1, 0, 1, 2, 0, 0, 0)
    Path("old.laz").write_bytes(old)
    np.testing.assert_allclose(read_cloud(Path("old.laz"), IN_SPACE).points, POINTS, rtol=0, atol=1e-6)
    write_labelled(Path("old.laz"), Path("l.laz"), LABELS)
    np.testing.assert_array_equal(laspy.read("l.laz").curve, LABELS)

    Path("old.laz").write_bytes(old[: start + 40])
    with pytest.raises(InputError, match=r"old form of LASzip 1.*laszip -i old.laz"):
        read_cloud(Path("old.laz"), IN_SPACE)


def test_laz_of_an_unknown_kind_is_not_called_damaged():
    scan_of(3, "1.2").write("scan.laz")
    data = bytearray(Path("scan.laz").read_bytes())
    struct.pack_into("<H", data, data.index(b"laszip encoded") + 52 + 38, 9)  # the first item's version
    Path("scan.laz").write_bytes(data)
    with pytest.raises(InputError, match="of a kind that the installed lazrs does not know"):
        read_cloud(Path("scan.laz"), IN_SPACE)


def descriptions(name):
    """The 192 bytes that describe each extra dimension."""
    with laspy.open(name) as reader:
        return [bytes(each) for each in reader.header.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs]


@pytest.mark.parametrize("target", ["l.las", "l.laz"])
def test_extra_dimensions_declare_their_true_range(target):
    scan = scan_of(6, "1.4")
    scan.add_extra_dim(laspy.ExtraBytesParams("width", np.int16))
    scan.width = np.arange(N_POINTS) % 7 - 3
    scan.write("scan.las")
    data = bytearray(Path("scan.las").read_bytes())
    at = data.index(b"width") - 4
    data[at + 3] = 0b111  # it declares a code for no data, a minimum and a maximum
    for offset, value in ((40, -99), (64, -3), (88, 3)):
        struct.pack_into("<q", data, at + offset, value)
    Path("scan.las").write_bytes(data)

    write_labelled(Path("scan.las"), Path(target), LABELS)
    width, curve = descriptions(target)
    assert width == descriptions("scan.las")[0]
    assert curve[3] == 0b110
    assert [struct.unpack_from("<Q", curve, offset)[0] for offset in (64, 88)] == [0, 2]


@pytest.mark.parametrize(("point_format", "version"), [(4, "1.3"), (9, "1.4")])
def test_waveforms_that_are_left_out_are_reported_and_not_declared(point_format, version, caplog):
    scan = scan_of(point_format, version)
    scan.header.global_encoding.waveform_data_packets_internal = True
    if version == "1.4":
        scan.evlrs = VLRList(
            [laspy.VLR("LASF_Spec", 65535, "", bytes(64)), laspy.VLR("other", 1, "", b"kept")]
        )
    scan.write("scan.las")
    data = bytearray(Path("scan.las").read_bytes())
    struct.pack_into("<Q", data, 227, len(data) - 188)  # where the waveforms start
    Path("scan.las").write_bytes(data)

    write_labelled(Path("scan.las"), Path("l.las"), LABELS)
    assert "waveform data inside scan.las are not copied" in caplog.text
    header = laspy.read("l.las").header
    assert not header.global_encoding.waveform_data_packets_internal
    assert header.start_of_waveform_data_packet_record == 0
    assert [record.user_id for record in header.evlrs or ()] == ["other"] * (version == "1.4")


def test_waveforms_in_a_file_of_their_own_are_reported(caplog):
    scan = scan_of(4, "1.3")
    scan.header.global_encoding.waveform_data_packets_external = True
    scan.write("scan.las")
    write_labelled(Path("scan.las"), Path("l.las"), LABELS)
    assert "copy scan.wdp to l.wdp" in caplog.text
