"""benchmarks/real.py, on a made-up folder whose figures are known."""

import numpy as np
import pandas as pd
import pytest
import real


@pytest.fixture
def folder(tmp_path):
    t, rng = np.arange(200.0), np.random.default_rng(0)
    y = np.sin(t / 30) + rng.uniform(-0.1, 0.1, 200)
    marked = {"y": y + 5 * np.isin(t, [50, 90, 150]), "label": np.where(t == 150, np.nan, t == 50)}
    for name, columns in ("ordinary", {"y": y}), ("levels", {"y": y}), ("labelled/pond", marked):
        (tmp_path / name).mkdir(parents=True)
        pd.DataFrame({"t": t} | columns).to_csv(tmp_path / name / "one.csv.gz", index=False)
    return tmp_path


def test_figures_and_an_absent_peer(folder, capsys):
    real.main([str(folder), "--methods", "mewls", "median-7", "saqc", "--saqc-python", str(folder / "none")])
    out, err = capsys.readouterr()
    assert "Skipped saqc" in err and "saqc" not in out
    tables = {part.split("\n")[0]: part for part in out.split("### ")}
    # One hit and one false flag; the third spike is not scored.
    assert "| mewls | 0.67 |\n| median-7 | 0.67 |" in tables["F1 against the owners' marks"]
    assert "| median-7 | 0.0% | 0.0% |" in tables["Rows flagged in ordinary series"]
    assert len(tables) == 7


def test_a_folder_of_another_layout_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="holds no"):
        real.main([str(tmp_path), "--methods", "median-7"])
