"""Parquet files and folders as one Dask DataFrame. A file's name is never a pattern."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
from dask.utils import natural_sort_key

from mewls._support.errors import InputError
from mewls._tables.grid import Reading
from mewls._tables.table import Table, listed

PARTITION_BYTES = 32_000_000  # a larger file is split between its row groups
_HEAD_ROWS = 1000
_ROW_LABELS = r"__index_level_\d+__"  # where pandas keeps an index that has no name
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class _Piece:
    """The rows of one partition."""

    file: str
    row_groups: range
    keys: dict[str, str | None]  # columns that only folder names such as `site=007` hold


def open_dataset(paths: list[Path]) -> tuple[Any, Table]:
    """The rows of one folder or of some files as a Dask DataFrame, and the first few as a table."""
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    pieces: list[_Piece] = []
    schemas: dict[str, Any] = {}
    for file, keys in _files(paths):
        try:
            with pq.ParquetFile(file) as stored:
                schema, metadata = stored.schema_arrow, stored.metadata
        except pa.ArrowException:
            raise InputError(
                f"{file} is not a readable Parquet file; "
                "a folder, several files, --workers and --scheduler need Parquet"
            ) from None
        keys = {key: value for key, value in keys.items() if key not in schema.names}
        fields = [field for field in schema if not re.fullmatch(_ROW_LABELS, field.name)]
        schemas[file] = pa.schema([*fields, *((key, pa.string()) for key in keys)])
        pieces += [_Piece(file, row_groups, keys) for row_groups in _partitions(metadata)]
    if not schemas:
        raise InputError(f"{name} holds no Parquet files")
    schema = _unified(schemas)
    if not pieces:
        raise InputError(f"{name} has no rows of data")
    head = schema.empty_table()
    for piece in pieces:
        if len(head) < _HEAD_ROWS:
            head = pa.concat_tables([head, _read(piece, schema, _HEAD_ROWS - len(head))])
    data = dd.from_map(_read_frame, pieces, schema=schema, meta=_as_frame(head[:0]), enforce_metadata=False)
    return data, Table(name, pl.DataFrame(head), pl.int_range(1, len(head) + 1, eager=True), Reading())


def _files(paths: list[Path]) -> list[tuple[str, dict[str, str | None]]]:
    """Each file in natural order, with the keys in the names of its folders."""
    for path in paths:
        if not path.exists():
            raise InputError(
                f"{path} does not exist" if str(path) != "-" else "Dask cannot read standard input"
            )
        if path.is_dir() and len(paths) > 1:
            raise InputError(f"give one folder, or Parquet files; {path} is a folder")
    places = [str(path.resolve()) for path in paths]  # the workers may have another working folder
    if len(set(places)) < len(places):
        raise InputError("a file is given twice, so its rows would count twice")
    if not paths[0].is_dir():
        return [(file, {}) for file in sorted(places, key=natural_sort_key)]
    found = []
    for file in sorted(pa.dataset.dataset(places[0], schema=pa.schema([])).files, key=natural_sort_key):
        steps = [step.split("=", 1) for step in Path(file).relative_to(places[0]).parent.parts if "=" in step]
        found.append((file, {unquote(key): None if own == _NO_KEY else unquote(own) for key, own in steps}))
    return found


def _partitions(metadata: Any) -> list[range]:
    """Runs of row groups that hold about `PARTITION_BYTES`, and at least one row."""
    runs, start, size, rows = [], 0, 0, 0
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        if rows and size + group.total_byte_size > PARTITION_BYTES:
            runs.append(range(start, number))
            start, size, rows = number, 0, 0
        size, rows = size + group.total_byte_size, rows + group.num_rows
    return [*runs, range(start, metadata.num_row_groups)] if rows else runs


def _unified(schemas: dict[str, Any]) -> Any:
    """The columns of the first file, each in a type that holds the values of every file."""
    first, names = next((file, schema.names) for file, schema in schemas.items())
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{first} has more than one column called {repeated[0]!r}")
    for file, schema in schemas.items():
        if sorted(schema.names) != sorted(names):
            raise InputError(
                f"{file} has the columns {listed(schema.names)}, but {first} has {listed(names)}"
            )
    return pa.schema(
        (name, _common_type(name, {file: schema.field(name).type for file, schema in schemas.items()}))
        for name in names
    )


def _common_type(name: str, types: dict[str, Any]) -> Any:
    if len(set(types.values())) > 1:  # writers give any type to a column with no values
        types = {file: own for file, own in types.items() if _may_have_values(file, name)} or types
    first, common = next(iter(types.items()))
    for file, own in types.items():
        if own != common and (common := _wider(common, own)) is None:
            raise InputError(
                f"column {name!r} holds {types[first]} in {first}, but {own} in {file}; no type holds both"
            )
    return common


def _wider(*pair: Any) -> Any:
    """A type that holds both, or None."""
    a, b = (own.value_type if pa.types.is_dictionary(own) else own for own in pair)
    a, b = (pa.large_string() if own == pa.string_view() else own for own in (a, b))
    if pa.types.is_timestamp(a) and pa.types.is_timestamp(b) and a.tz and b.tz:
        b = pa.timestamp(b.unit, a.tz)  # the instants stay the same
    if any(map(pa.types.is_decimal, (a, b))) and any(map(pa.types.is_floating, (a, b))):
        return None  # Arrow would round the decimals
    with suppress(pa.ArrowException):
        schemas = [pa.schema([("column", own)]) for own in (a, b)]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    return None


def _may_have_values(file: str, name: str) -> bool:
    metadata = pq.read_metadata(file)
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        columns = map(group.column, range(group.num_columns))
        found = next((column.statistics for column in columns if column.path_in_schema == name), None)
        if group.num_rows and (found is None or found.null_count != group.num_rows):
            return True
    return False


def _read_frame(piece: _Piece, schema: Any, columns: list[str] | None = None) -> Any:
    """Dask passes `columns` when only some are needed."""
    return _as_frame(_read(piece, schema if columns is None else pa.schema(map(schema.field, columns))))


def _as_frame(table: Any) -> Any:
    return table.to_pandas(types_mapper=pd.ArrowDtype)  # so that columns are written back in their own types


def _read(piece: _Piece, schema: Any, most: int | None = None) -> Any:
    """The columns of `schema`, in its types; with `most`, only so many rows."""
    names = [name for name in schema.names if name not in piece.keys]
    try:
        with pq.ParquetFile(piece.file) as stored:
            if most is None:
                table = stored.read_row_groups(piece.row_groups, names, use_threads=False)
            else:
                table = next(stored.iter_batches(most, piece.row_groups, names))
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{piece.file} cannot be read: {error}") from None
    columns = []
    for field in schema:
        if field.name in piece.keys:
            column = pa.repeat(pa.scalar(piece.keys[field.name], pa.string()), table.num_rows)
        else:
            column = table[field.name]
        try:
            is_empty = column.null_count == len(column)
            columns.append(pa.nulls(len(column), field.type) if is_empty else column.cast(field.type))
        except pa.ArrowException as error:
            raise InputError(
                f"column {field.name!r} holds {column.type} in {piece.file}, "
                f"which cannot become the other files' {field.type} without loss: {error}"
            ) from None
    return pa.table(columns, schema=schema)
