"""Imported by the process from which the tests' workers are forked, so that each starts ready to fit."""

import numpy as np

import mewls.dask

_t = np.arange(300.0)
for _options in {}, {"n_coef": 8, "smoothing": 0, "reduction": 1.5}:
    mewls.fit(_t, np.sin(_t / 50) + np.random.default_rng(0).standard_t(2, 300) / 10, **_options)
