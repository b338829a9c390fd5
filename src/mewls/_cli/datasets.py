"""The output of a fit on Dask: a Parquet file or folder, which the workers write in parts."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mewls._cli.paths import check_outputs
from mewls._support.atomic import atomic_path, replace_folder
from mewls._support.errors import InputError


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


@dataclass(frozen=True)
class Writer:
    """Writes the `count` parts of `output` to a scratch folder."""

    output: Path
    folder: Path
    count: int

    def part(self, number: int) -> Path:
        return self.folder / f"part.{number:0{len(str(self.count))}}.parquet"

    def write(self, number: int, frame: Any) -> None:
        """Runs on a worker."""
        if not self.folder.is_dir():
            raise InputError(
                f"the workers cannot see this machine's {self.folder.parent}; use a shared folder"
            )
        with _explained(self.output), self.part(number).open("wb") as file:
            pq.write_table(pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata(), file)


@contextmanager
def writing(output: Path, count: int) -> Iterator[Writer]:
    """Yield a writer, which the block must give every part. `output` appears only when complete."""
    target = output.resolve()
    writer = Writer(output, target.with_name(f".{secrets.token_hex(4)}-{target.name}"), count)
    try:
        with _explained(output):
            writer.folder.mkdir()
        yield writer
        with _explained(output):
            if _is_one_file(output):
                _concatenate(list(map(writer.part, range(count))), output)
            else:
                replace_folder(writer.folder, target)
    finally:
        with suppress(OSError):  # once it has moved, tasks that are still running can add no more parts
            shutil.rmtree(writer.folder.rename(writer.folder.with_name(f".{secrets.token_hex(4)}")))


@contextmanager
def _explained(output: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"cannot write {output}: {getattr(error, 'strerror', None) or error}") from None


def _is_one_file(output: Path) -> bool:
    return output.suffix.lower() == ".parquet" and not output.is_dir()


def _concatenate(parts: list[Path], output: Path) -> None:
    with atomic_path(output) as scratch, pq.ParquetWriter(scratch, pq.read_schema(parts[0])) as writer:
        for part in parts:
            with pq.ParquetFile(part) as file:  # Windows deletes no open file
                writer.write_table(file.read().cast(writer.schema))
            part.unlink()
