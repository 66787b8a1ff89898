"""Random parameter sets, each parameter uniform over its range and independent of the others."""

import numpy as np
import pandas as pd
from scipy.stats import binomtest, qmc

from hivlib.analysis.threshold.number import r0_samples
from hivlib.errors import InputError
from hivlib.model.compiled import Array
from hivlib.model.core import Model
from hivlib.model.samples import Ranges, checked_ranges


def latin_hypercube(
    model: Model, n: int, ranges: Ranges | None = None, seed: int = 0
) -> pd.DataFrame:
    """`n` parameter sets, one from each of `n` equal slices of every range."""
    if not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"n is {n}. Give a whole number of parameter sets, such as 1000.")
    limits = checked_ranges(model, ranges)
    return scaled(qmc.LatinHypercube(len(limits), rng=seed).random(n), limits)


def probability_r0_above_one(
    model: Model, ranges: Ranges | None = None, n: int = 10_000, seed: int = 0
) -> pd.Series:
    """The `probability`, with Wilson's 95% interval (`low`, `high`) for the sampling error."""
    above = int(np.sum(r0_samples(model, latin_hypercube(model, n, ranges, seed)) > 1))
    low, high = binomtest(above, n).proportion_ci(method="wilson")
    return pd.Series({"probability": above / n, "low": low, "high": high}, name="R0 > 1")


def scaled(unit: Array, limits: Ranges) -> pd.DataFrame:
    low, high = np.transpose(list(limits.values()))
    return pd.DataFrame(low + unit * (high - low), columns=pd.Index(limits, name="parameter"))
