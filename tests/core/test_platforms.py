"""What Windows and slim containers lack, imitated here."""

import datetime as dt
import os
import zoneinfo
from importlib.metadata import requires

import pandas as pd
import pytest

from mewls._cli.datasets import writing
from mewls._inputs.zones import time_zone
from mewls._support.atomic import replace_folder


@pytest.fixture
def _windows_renaming(monkeypatch):
    replace = os.replace

    def never_onto_a_folder(source, target):
        if os.path.isdir(target):  # noqa: PTH112
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", never_onto_a_folder)


@pytest.mark.usefixtures("_windows_renaming")
def test_parts_replace_an_empty_folder(tmp_path):
    (output := tmp_path / "out").mkdir()
    with writing(output, 1) as writer:
        writer.write(0, pd.DataFrame({"y": [1.5]}))
    assert pd.read_parquet(output)["y"].tolist() == [1.5]
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.usefixtures("_windows_renaming")
def test_a_folder_with_files_is_never_replaced(tmp_path):
    for name in ("new", "old"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "file").write_text(name)
    with pytest.raises(OSError, match="not empty"):
        replace_folder(tmp_path / "new", tmp_path / "old")
    assert (tmp_path / "old" / "file").read_text() == "old"


def test_time_zones_need_no_database_of_the_system():
    assert any(line.startswith("tzdata") and ";" not in line for line in requires("mewls"))
    zoneinfo.reset_tzpath(())
    try:
        zoneinfo.ZoneInfo.clear_cache(only_keys=["Asia/Kathmandu"])
        assert time_zone("Asia/Kathmandu").utcoffset(dt.datetime(2020, 1, 1)) == dt.timedelta(minutes=345)
    finally:
        zoneinfo.reset_tzpath()
