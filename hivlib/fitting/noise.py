"""The size and year-to-year correlation of each series' errors."""

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.optimize import minimize

from hivlib.model.numeric import Array

MAX_CORRELATION = 0.95


def error_covariance(
    rows: pd.DataFrame, residuals: Array, slopes: Array
) -> tuple[Array, pd.DataFrame]:
    """The covariance of the scaled errors, and each series' `sd` and `correlation`.

    Errors are first-order autoregressive within a series and independent between series. A fit
    absorbs part of them, above all their slow part, so the residuals understate both numbers.
    Restricted maximum likelihood allows for that: it uses only what the fit cannot absorb.
    """
    names = list(dict.fromkeys(rows["series"]))
    which, t = rows["series"].map(names.index).to_numpy(), rows["t"].to_numpy()
    spacing = np.median(np.diff(np.unique(t))) if len(np.unique(t)) > 1 else 1.0
    lags, same = np.abs(t[:, None] - t) / spacing, which[:, None] == which
    contrasts = scipy.linalg.null_space(slopes.T, rcond=1e-6)
    left = contrasts.T @ residuals
    sizes = np.array([np.sqrt(np.mean(residuals[which == i] ** 2)) for i in range(len(names))])
    sizes = sizes.clip(1e-9)

    def covariance(x: Array) -> Array:
        sd, correlation = (sizes * np.exp(x[: len(names)]))[which], x[len(names) :][which]
        return np.outer(sd, sd) * same * (correlation[:, None] ** lags + 1e-8 * np.eye(len(t)))

    def deviance(x: Array) -> float:
        matrix = contrasts.T @ covariance(x) @ contrasts
        return float(np.linalg.slogdet(matrix)[1] + left @ np.linalg.solve(matrix, left))

    bounds = [(-1, 3)] * len(names) + [(0, MAX_CORRELATION)] * len(names)
    best = minimize(deviance, np.repeat([0.2, 0.5], len(names)), bounds=bounds).x
    scales = rows.groupby("series")["scale"].first()[names]
    sd = sizes * np.exp(best[: len(names)]) * scales
    return covariance(best), pd.DataFrame({"sd": sd, "correlation": best[len(names) :]})
