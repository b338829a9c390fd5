"""Robust spline fitting by maximum-entropy weighted least squares.

Names are imported on first use, so that the command line starts without NumPy, SciPy or Numba.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from mewls._support import former_names as _former_names
from mewls._support.errors import AmbiguousFitWarning, ConvergenceWarning, InputError, MewlsWarning

if _TYPE_CHECKING:
    from mewls._curves.api import extract_curves, fit_curve
    from mewls._fitting.many import fit_many
    from mewls._fitting.single import fit
    from mewls._fitting.surface import fit_surface
    from mewls._results.curve import Curve
    from mewls._results.fit import Fit, Stage
    from mewls._results.storage import load
    from mewls._results.surface import Surface

__version__ = "0.1.0"

_former_names.install()

__all__ = [
    "AmbiguousFitWarning",
    "ConvergenceWarning",
    "Curve",
    "Fit",
    "InputError",
    "MewlsWarning",
    "Stage",
    "Surface",
    "extract_curves",
    "fit",
    "fit_curve",
    "fit_many",
    "fit_surface",
    "load",
]

_HOMES = {
    "Curve": "_results.curve",
    "Fit": "_results.fit",
    "Stage": "_results.fit",
    "Surface": "_results.surface",
    "extract_curves": "_curves.api",
    "fit": "_fitting.single",
    "fit_curve": "_curves.api",
    "fit_many": "_fitting.many",
    "fit_surface": "_fitting.surface",
    "load": "_results.storage",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("dask", "sklearn"):
            return _import_module(f"mewls.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'mewls' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"mewls.{_HOMES[name]}"), name)
        return globals()[name]
