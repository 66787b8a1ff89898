"""Global uncertainty over parameter ranges: PRCC, Sobol indices and the chance that R0 > 1.

An outcome is R0 (the default) or an expression. With `until`, the expression is followed along
each trajectory and reduced by `statistic`. Parameters are uniform and independent.
`scipy.stats` is imported on use, because it would slow the start of every command.
"""

import warnings
from typing import Unpack

import numpy as np
import pandas as pd

from hivlib.analysis.threshold import r0_samples
from hivlib.errors import InputError, UndeterminedError, require_known
from hivlib.model.core import Model
from hivlib.model.expressions import symbols_in
from hivlib.model.numeric import Array
from hivlib.model.samples import Ranges, checked_ranges, parameter_columns
from hivlib.simulation.ensemble import RunOptions, ensemble

Z95 = 1.959964
RESAMPLES = 200

_STATISTICS = {
    "final": lambda paths: paths[:, -1, 0],
    "peak": lambda paths: paths[:, :, 0].max(axis=1),
    "mean": lambda paths: np.trapezoid(paths[:, :, 0], axis=1) / (paths.shape[1] - 1),
}


def latin_hypercube(
    model: Model, n: int, ranges: Ranges | None = None, seed: int = 0
) -> pd.DataFrame:
    """`n` parameter sets, one from each of `n` equal slices of every range."""
    from scipy.stats import qmc

    if not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"n is {n}. Give a whole number of parameter sets, such as 1000.")
    limits = checked_ranges(model, ranges)
    return _scaled(qmc.LatinHypercube(len(limits), rng=seed).random(n), limits)


def probability_r0_above_one(
    model: Model, ranges: Ranges | None = None, n: int = 10_000, seed: int = 0
) -> pd.Series:
    """The `probability`, with Wilson's 95% interval (`low`, `high`) for the sampling error."""
    from scipy.stats import binomtest

    above = int(np.sum(r0_samples(model, latin_hypercube(model, n, ranges, seed)) > 1))
    low, high = binomtest(above, n).proportion_ci(method="wilson")
    return pd.Series({"probability": above / n, "low": low, "high": high}, name="R0 > 1")


def prcc(
    model: Model,
    outcome: str | None = None,
    ranges: Ranges | None = None,
    *,
    n: int = 2000,
    until: float | None = None,
    statistic: str = "final",
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Partial rank correlations (`prcc`) with Fisher's 95% intervals (`low`, `high`)."""
    samples = latin_hypercube(model, n, ranges, seed)
    count = samples.shape[1]
    if n < count + 10:
        raise InputError(f"n = {n} is too few for {count} parameters. Give at least {count + 10}.")
    values = _outcomes(model, samples, outcome, until, statistic, options)
    ranks = pd.DataFrame(np.column_stack([samples, values])).rank().to_numpy() - (n + 1) / 2
    correlations = np.full(count, np.nan)
    for i in range(count):
        others, pair = np.delete(ranks, [i, count], axis=1), ranks[:, [i, count]]
        left = pair - others @ np.linalg.lstsq(others, pair)[0]
        if left[:, 1].std() > 1e-9 * n:  # else the others explain everything, and PRCC is 0/0
            correlations[i] = np.corrcoef(left.T)[0, 1]
    z, half = np.arctanh(correlations.clip(-1 + 1e-16, 1 - 1e-16)), Z95 / np.sqrt(n - count - 2)
    columns = {"prcc": correlations, "low": np.tanh(z - half), "high": np.tanh(z + half)}
    table = pd.DataFrame(columns, samples.columns)
    return table.sort_values("prcc", key=lambda x: -x.abs(), kind="stable")


def sobol(
    model: Model,
    outcome: str | None = None,
    ranges: Ranges | None = None,
    *,
    n: int = 4096,
    until: float | None = None,
    statistic: str = "final",
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """`first`-order and `total` Sobol indices, with 95% bootstrap intervals (`first_low`, ...).

    The model is run n × (parameters + 2) times. Too small an `n` draws a warning.
    """
    from scipy.stats import qmc, sobol_indices

    if not isinstance(n, int | np.integer) or n < 8 or n & (n - 1):
        raise InputError(f"n is {n}. Sobol sampling needs a power of 2, such as 4096.")
    limits = checked_ranges(model, ranges)
    count = len(limits)
    a, b = np.hsplit(qmc.Sobol(2 * count, rng=seed).random(n), 2)
    mixed = [np.where(np.arange(count) == i, b, a) for i in range(count)]
    samples = _scaled(np.vstack([a, b, *mixed]), limits)
    values = _outcomes(model, samples, outcome, until, statistic, options).reshape(-1, 1, n)

    def indices(rows: Array) -> Array:
        picked = np.concatenate([values, values[:1]])[..., rows]  # SciPy needs two parameters
        result = sobol_indices(func={"f_A": picked[0], "f_B": picked[1], "f_AB": picked[2:]}, n=n)
        return np.array([result.first_order, result.total_order])[:, :count]

    estimate = indices(np.arange(n))
    resampled = map(indices, np.random.default_rng(seed).integers(n, size=(RESAMPLES, n)))
    low, high = np.quantile(list(resampled), [0.025, 0.975], axis=0)
    if (high - low).max() > 0.25 or estimate.min() < -0.02:
        warnings.warn(
            f"n = {n} is too few: the Sobol indices are uncertain by up to "
            f"±{(high - low).max() / 2:.2f}, and may come out negative. Raise n.",
            stacklevel=2,
        )
    columns = {
        order + suffix: numbers[i]
        for i, order in enumerate(("first", "total"))
        for suffix, numbers in (("", estimate), ("_low", low), ("_high", high))
    }
    return pd.DataFrame(columns, samples.columns).sort_values(
        "total", ascending=False, kind="stable"
    )


def _scaled(unit: Array, limits: Ranges) -> pd.DataFrame:
    low, high = np.transpose(list(limits.values()))
    return pd.DataFrame(low + unit * (high - low), columns=pd.Index(limits, name="parameter"))


def _outcomes(
    model: Model,
    samples: pd.DataFrame,
    outcome: str | None,
    until: float | None,
    statistic: str,
    options: RunOptions,
) -> Array:
    reduce = _STATISTICS[require_known(statistic, _STATISTICS, "statistic")]
    if outcome is None:
        if until is not None:
            raise InputError('until needs an outcome to follow, as in outcome="I".')
        values = r0_samples(model, samples)
    elif until is not None:
        points = 2 if statistic == "final" else 201
        values = ensemble(model, samples, until, points, [outcome], reduce, **options).values
    else:
        formula, system = model.expression(outcome), model._system
        if not symbols_in(formula) <= set(system.parameters):
            raise InputError(f"{outcome!r} changes along a trajectory. Give the end time as until.")
        values = system.compiled((formula,))(0.0, np.zeros(0), parameter_columns(model, samples))[0]
    for i in np.flatnonzero(~np.isfinite(values))[:1]:
        raise UndeterminedError(
            f"the outcome is not finite for parameter set {i}, {samples.iloc[i].to_dict()}. "
            "Narrow the ranges."
        )
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise UndeterminedError("the outcome is constant over these ranges. Vary other parameters.")
    return values
