"""Large values that a local scheduler keeps between rounds: in memory, or in temporary files."""

import pickle
import shutil
import tempfile
import uuid
import weakref
from pathlib import Path
from typing import Any

import dask


class Folder:
    """A temporary folder, where Dask puts its own, that goes when nothing refers to it any more."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="mewls-", dir=dask.config.get("temporary-directory", None)))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # another process cannot tell how long it will last


class Held:
    """A value, which goes to a file if there is a `folder`. Its pickle has the value itself."""

    def __init__(self, folder: Folder | None, value: Any) -> None:
        self._folder, self._name, self._value = folder, uuid.uuid4().hex, value if folder is None else None
        if folder is not None:
            with (folder.path / self._name).open("wb") as file:
                pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)

    def value(self) -> Any:
        if self._folder is None:
            return self._value
        with (self._folder.path / self._name).open("rb") as file:
            return pickle.load(file)

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, (None, self.value())

    def __dask_tokenize__(self) -> str:
        """Dask would otherwise read and hash the value each time that it names a graph."""
        return self._name
