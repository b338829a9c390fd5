"""What is needed to repeat a command: its flags, and the checksums of the files that it read."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import mewls
from mewls._inputs.record import as_json
from mewls._results.fit import Summary
from mewls._tables.table import Table

SomeFit = TypeVar("SomeFit", bound=Summary)

_NO_EFFECT = {"file", "files", "output", "plot", "report", "save", "as_json", "threads"}


def provenance(flags: dict[str, Any], file: Path | None, table: Table | None) -> dict[str, Any]:
    """`flags` are all those of the command, by name. On Dask there is no one `file`."""
    checksums: dict[str, Any] = {"input": None, "decisions": None}
    if file is not None and table is not None:
        checksums["input"] = _checksum(file) if str(file) != "-" and file.is_file() else _of_cells(table)
    if flags.get("decisions") is not None:
        checksums["decisions"] = _checksum(flags["decisions"])
    given = {name: as_json(value) for name, value in flags.items() if name not in _NO_EFFECT}
    return {"version": mewls.__version__, "flags": given, "checksums": checksums}


def with_provenance(fit: SomeFit, record: dict[str, Any]) -> SomeFit:
    return replace(fit, _record=record | (fit._record or {}))


def _checksum(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return {"file": str(path), "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _of_cells(table: Table) -> dict[str, str]:
    """A pipe cannot be read again, so its cells stand for it."""
    digest = hashlib.sha256()
    for block in table.frame.iter_slices():
        digest.update(block.write_ndjson().encode())
    return {"file": table.name, "cells_sha256": digest.hexdigest()}
