import pytest

from mewls._cli import main
from mewls._clouds import las


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, and return its standard output and error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(las, "CHUNK", 700)

    def run(line, status=0):
        ended, printed = main(line.split()), capsys.readouterr()
        assert ended == status, printed.err
        return printed

    return run
