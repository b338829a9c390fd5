"""The paper's Algorithm 1, word for word: dense, slow, and sharing no code with the product."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import brentq


@dataclass
class Twin:
    reduction: float
    fitted: np.ndarray
    weights: np.ndarray
    outliers: np.ndarray


def uniform_knots(n_coef, degree):
    return np.concatenate([[0.0] * degree, np.linspace(0, 1, n_coef - degree + 1), [1.0] * degree])


def path(t, y, knots, degree, reductions, per_component=False, tol=1e-11):
    """Yield the solution for each reduction factor; `knots` is a full vector on [0, 1]."""
    columns = y.reshape(len(y), -1)
    low, width = columns.min(axis=0), np.ptp(columns, axis=0)
    z = (columns - low) / width
    design = BSpline.design_matrix((t - t.min()) / np.ptp(t), knots, degree).toarray()

    def least_squares(w):
        root = np.sqrt(w)
        if not per_component:
            return np.linalg.lstsq(root * design, root * z)[0]
        return np.column_stack(
            [np.linalg.lstsq(r[:, None] * design, r * v)[0] for r, v in zip(root.T, z.T, strict=True)]
        )

    def squares(c):
        e2 = (design @ c - z) ** 2
        return e2 if per_component else e2.sum(axis=1, keepdims=True)

    def gibbs(e2, multiplier):
        w = np.exp(-multiplier * (e2 - e2.min()))
        return w / w.sum()

    def excess(multiplier, e2, target):
        return np.sum(gibbs(e2, multiplier) * e2) - target

    w = np.ones((len(z), z.shape[1] if per_component else 1))
    w /= w.sum()
    c = least_squares(w)
    unweighted = np.sum(w * squares(c))
    for r in reductions:
        target = unweighted / r
        for _ in range(20_000):
            previous, c = (c, w), least_squares(w)
            e2 = squares(c)
            w = gibbs(e2, brentq(excess, 0, 1e4 / target, args=(e2, target), xtol=1e-14, rtol=1e-14))
            if max(abs(c - previous[0]).max(), abs(w - previous[1]).max()) < tol:
                break
        else:
            raise AssertionError(f"the twin did not converge at r = {r}")
        weights = w.reshape(y.shape if per_component else len(y))
        yield Twin(r, (low + width * (design @ c)).reshape(y.shape), weights, weights < 1e-4 * weights.max())


def fit(t, y, n_coef, degree, reduction, per_component=False):
    reductions = np.geomspace(1, reduction, 51)[1:]
    return list(path(t, y, uniform_knots(n_coef, degree), degree, reductions, per_component))[-1]


def ranking(t, y, n_coef, count, tol=1e-6):
    """Rows in the order in which they become outliers, as r rises by 2% a stage."""
    order = []
    for stage in path(t, y, uniform_knots(n_coef, 3), 3, 1.02 ** np.arange(1, 2000), tol=tol):
        new = [row for row in np.argsort(stage.weights) if stage.outliers[row] and row not in order]
        order += new
        if len(order) >= count:
            break
    return order[:count]
