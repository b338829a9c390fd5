"""Fits of data held by Dask: one series larger than memory, or many groups.

They run on the current `distributed.Client`, or with none on Dask's local scheduler.
"""

from mewls._dask.api import fit, fit_many
from mewls._dask.result import DaskFit, DaskFits

__all__ = ["DaskFit", "DaskFits", "fit", "fit_many"]
