"""Fitting on Dask: the parts behind `mewls.dask`."""

from mewls._support.extras import require

for _package in ("dask", "pandas", "pyarrow", "distributed"):
    require(_package, "dask")
