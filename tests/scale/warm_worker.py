"""Imported by the process from which the tests' workers are forked, so that each starts ready to fit."""

import gc
import importlib

import numpy as np

import mewls.dask

_t = np.arange(300.0)
for _options in {}, {"n_coef": 8, "smoothing": 0, "reduction": 1.5}:
    mewls.fit(_t, np.sin(_t / 50) + np.random.default_rng(0).standard_t(2, 300) / 10, **_options)
mewls.fit(_t, np.random.default_rng(0).normal(size=(2, 300)).cumsum(axis=1)[0] + 30 * (_t % 50 == 0))
for _name in "pyarrow.dataset", "pyarrow.parquet", "scipy.sparse", "mewls._cli.fit_dask":
    importlib.import_module(_name)
gc.freeze()  # or each worker's collections would walk through all of this, and so copy it
