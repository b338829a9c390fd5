"""The modules that pickles of earlier releases name, found where they now are."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "mewls._result": "mewls._results.fit",
    "mewls._curves.result": "mewls._results.curve",
    "mewls._frames": "mewls._results.frames",
    "mewls._errors": "mewls._support.errors",
    "mewls._core": "mewls._splines",
    **{f"mewls._{name}": f"mewls._inputs.{name}" for name in ("axis", "columns", "data", "times", "units")},
    **{f"mewls._core.{name}": f"mewls._inputs.{name}" for name in ("rows", "scale")},
    **{
        f"mewls._core.{name}": f"mewls._splines.{name}"
        for name in ("basis", "lookup", "model", "outcome", "solution", "sweep")
    },
}


class _Finder:
    """An importer that serves each former name with the contents of its successor."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """An ordinary module will do."""

    def exec_module(self, module: ModuleType) -> None:
        successor = vars(import_module(_MOVED[module.__name__]))
        vars(module).update({name: value for name, value in successor.items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Finder())
