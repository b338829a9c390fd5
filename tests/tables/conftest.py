import logging

import pytest

from mewls._tables.reading import Reading, read_table


@pytest.fixture
def read(tmp_path, caplog):
    """Read text or bytes as a table. What the reader has to say is in `caplog.text`."""
    caplog.set_level(logging.INFO, "mewls")

    def read(content, wanted=(), **reading):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Reading(**reading), wanted)

    return read
