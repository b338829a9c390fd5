"""Parquet files and folders, read and written in partitions by Dask."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq

from mewls._cli.paths import check_outputs
from mewls._errors import InputError
from mewls._io.atomic import atomic_path
from mewls._io.grid import Reading
from mewls._io.table import Table, listed

PARTITION_BYTES = "32MB"  # a larger file is split between its row groups
_HEAD_ROWS = 1000


def open_dataset(paths: list[Path]) -> tuple[Any, Table]:
    """The rows of one folder or of some files as a Dask DataFrame, and the first few as a table."""
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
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
    source = places[0] if paths[0].is_dir() else places
    try:
        files = pa.dataset.dataset(source).files
        _check_alike(files, name)
        keys = _folder_keys(files, places[0]) if paths[0].is_dir() else []
        hive = {"flavor": "hive", "schema": pa.schema([(key, pa.string()) for key in keys])} if keys else None
        found = pa.dataset.dataset(source, partitioning=hive and pa.dataset.partitioning(**hive))
        head = pl.DataFrame(found.head(_HEAD_ROWS))
        data = dd.read_parquet(
            source,
            dataset={"partitioning": hive},
            index=False,
            dtype_backend="pyarrow",  # so that columns are written back in their own types
            blocksize=PARTITION_BYTES,
            split_row_groups="adaptive",
            parquet_file_extension=None,
        )
    except pa.ArrowException as error:
        raise InputError(
            f"a folder, several files, --workers and --scheduler need Parquet: {error}"
        ) from None
    if head.is_empty():
        raise InputError(f"{name} has no rows of data")
    head = head.select(column for column in head.columns if column in data.columns)
    return data, Table(name, head, pl.int_range(1, head.height + 1, eager=True), Reading())


def _folder_keys(files: list[str], folder: str) -> list[str]:
    """The columns that only folder names such as `site=007` hold. They are read as text."""
    steps = Path(files[0]).relative_to(folder).parent.parts
    stored = pq.read_schema(files[0]).names
    return [key for key, equals, _ in (step.partition("=") for step in steps) if equals and key not in stored]


def _check_alike(files: list[str], name: str) -> None:
    """Dask takes the columns from the first file, and would drop any others in silence."""
    if not files:
        raise InputError(f"{name} holds no Parquet files")
    first = pq.read_schema(files[0]).names
    for file in files[1:]:
        try:
            columns = pq.read_schema(file).names
        except pa.ArrowInvalid:
            raise InputError(f"{file} is not a readable Parquet file") from None
        if sorted(columns) != sorted(first):
            raise InputError(f"{file} has the columns {listed(columns)}, but {files[0]} has {listed(first)}")


def check_destinations(inputs: list[Path], output: Path | None, others: list[Path | None]) -> None:
    """Refuse outputs that would replace or join the input, and an `-o` that cannot be Parquet."""
    for path in filter(None, [output, *others]):
        if any(own.is_dir() and path.resolve().is_relative_to(own.resolve()) for own in inputs):
            raise InputError(f"{path} is inside the input, which is never changed; choose another name")
    if output is None or _is_one_file(output):
        check_outputs(inputs, [output, *others])
        return
    if str(output) == "-" or (output.suffix and not output.is_dir()):
        raise InputError(f"on Dask, -o needs a .parquet file, or a folder name with no ending; got {output}")
    if output.exists() and (not output.is_dir() or any(output.iterdir())):
        raise InputError(f"{output} exists and is not an empty folder; choose another name")
    if any(path.resolve().is_relative_to(output.resolve()) for path in filter(None, others)):
        raise InputError(f"the folder {output} is for Parquet files only; save the fit elsewhere")
    check_outputs(inputs, [output / "part" if output.exists() else output, *others])


@contextmanager
def writing(frame: Any, output: Path) -> Iterator[Any]:
    """Yield the lazy writing of `frame`, to be computed in the block. `output` appears only when complete."""
    target = output.resolve()
    scratch = target.with_name(f".{secrets.token_hex(4)}-{target.name}")
    names = [f"part.{k:0{len(str(frame.npartitions))}}.parquet" for k in range(frame.npartitions)]
    try:
        yield frame.to_parquet(scratch, write_index=False, name_function=names.__getitem__, compute=False)
        if not all((scratch / name).exists() for name in names):
            raise InputError(
                f"the workers did not write to this machine's {target.parent}; use a shared folder"
            )
        if _is_one_file(output):
            _concatenate([scratch / name for name in names], output)
        else:
            scratch.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _is_one_file(output: Path) -> bool:
    return output.suffix.lower() == ".parquet" and not output.is_dir()


def _concatenate(parts: list[Path], output: Path) -> None:
    with atomic_path(output) as scratch, pq.ParquetWriter(scratch, pq.read_schema(parts[0])) as writer:
        for part in parts:
            writer.write_table(pq.read_table(part, partitioning=None).cast(writer.schema))
            part.unlink()
