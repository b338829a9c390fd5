from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest

from mewls._cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def mewls_command(capsys, tmp_path, monkeypatch):
    """Run a command line, split at spaces, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        result = Run(main([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture
def air(tmp_path):
    """air.csv: hourly readings at two sites, with spikes in `o3` at rows 31 and 151."""
    rng = np.random.default_rng(0)
    hours = np.arange(200)
    o3 = 30 + 10 * np.sin(hours / 20) + rng.uniform(-0.5, 0.5, 200)
    o3[[30, 150]] += [25, -40]
    frame = pl.DataFrame(
        {
            "date": np.datetime_as_string(np.datetime64("2002-12-01T00:00") + 60 * hours),
            "site": np.where(hours < 100, "007", "north/2"),
            "o3": o3.round(2),
            "no2": (50 + hours / 10 + rng.uniform(-0.5, 0.5, 200)).round(2),
        }
    )
    frame.write_csv(tmp_path / "air.csv")
    return frame
