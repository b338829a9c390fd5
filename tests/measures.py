"""What several tests measure of a fit."""

import numpy as np


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def flagged(fit):
    return np.flatnonzero(fit.outliers).tolist()
