"""Safiel's screening and treatment structure, fitted to a country's series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hivlib.analysis.report import without_nan
from hivlib.display import Result, Shown, paragraph, stack, table
from hivlib.errors import InputError
from hivlib.fitting.calibration import Fit, solve
from hivlib.fitting.problem import Problem
from hivlib.fitting.series import CountrySeries
from hivlib.formats.loading import load

OBSERVE = {"prevalence": "i1 + i2 + h + a", "art_coverage": "h/(i1 + i2 + h + a)"}
MIN_YEARS = 12
LEAST_START = 1e-4  # a first guess for a series that starts at 0, where no epidemic could grow
CAVEAT = (
    "The series are modelled estimates with correlated errors, and this is a teaching model: "
    "no basis for national planning."
)


@dataclass(frozen=True, repr=False)
class CountryFit(Result):
    """The fit with `constant` rates and with `trends`. Model time 0 is `first_year`."""

    data: CountrySeries
    first_year: int
    constant: Fit
    trends: Fit

    @property
    def notes(self) -> list[str]:
        """Warnings about either fit."""
        fits = {"With constant rates": self.constant, "With trends": self.trends}
        return [f"{name}: {note}" for name, result in fits.items() for note in result.notes]

    @property
    def errors(self) -> pd.DataFrame:
        """Each fit's RMSE: prevalence in % of its mean, coverage in percentage points."""
        fits = {"constant rates": self.constant, "trends": self.trends}
        errors = pd.DataFrame({name: result.rmse for name, result in fits.items()}).T * 100
        errors["prevalence"] /= self.data.values["prevalence"].mean()
        names = {"prevalence": "prevalence (% of mean)", "art_coverage": "coverage (points)"}
        return errors.rename(columns=names)

    def holdout(self, years: int = 5) -> pd.DataFrame:
        """Refit without the last `years`. The RMSE of the forecast, in percentage points, beside
        that of a straight line through the last `years` values before them."""
        if years < 2:
            raise InputError("a straight line needs two years. Hold out two or more.")
        data = self.data
        cut = data.values["prevalence"].last_valid_index() - years
        tables = {name: getattr(data, name).loc[:cut] for name in ("values", "below", "above")}
        earlier, rows = _fit(replace(data, **tables), self.first_year, trends=True), {}
        for series in earlier.rmse:
            seen = tables["values"][series].dropna().iloc[-years:]
            unseen = data.values[series].loc[cut + 1 :].dropna()
            if len(seen) > 1 and len(unseen):
                forecasts = {
                    "model": earlier.curve(series, unseen.index - self.first_year)["estimate"],
                    "straight line": np.polyval(np.polyfit(seen.index, seen, 1), unseen.index),
                }
                rows[series] = {
                    name: 100 * float(np.sqrt(np.mean((np.asarray(forecast) - unseen) ** 2)))
                    for name, forecast in forecasts.items()
                }
        errors = pd.DataFrame(rows).T
        return errors.assign(better=errors.idxmin(axis=1))

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `hivlib fit --json`."""
        parameters, series = self.trends.parameters, {}
        for name in OBSERVE:
            rows = self.trends.series.query("series == @name")
            series[name] = {
                "year": [int(t) + self.first_year for t in rows["t"]],
                "observed": rows["observed"].tolist(),
                "fitted": rows["fitted"].tolist(),
            }
        return without_nan(
            {
                "country": self.data.country,
                "first_year": self.first_year,
                "parameters": parameters["estimate"].to_dict(),
                "intervals": parameters.drop(columns="estimate").to_dict("index"),
                "series": series,
                "rmse": self.trends.rmse,
                "constant_rates": {
                    "parameters": self.constant.parameters["estimate"].to_dict(),
                    "rmse": self.constant.rmse,
                },
                "warnings": [*self.data.notes, *self.notes, CAVEAT],
            }
        )

    def shown(self) -> Shown:
        return stack(
            [
                paragraph(f"{self.data}. Root mean square errors:"),
                table(self.errors, 2),
                paragraph(f"Fit with trends, with 95% intervals (t = 0 in {self.first_year}):"),
                table(self.trends.parameters, 3),
                *map(paragraph, self.notes),
            ]
        )


def fit_country(data: CountrySeries) -> CountryFit:
    """Fit with constant rates (five free values), then with two logistic trends (ten)."""
    first = int(data.values.index[0])
    return CountryFit(data, first, _fit(data, first, trends=False), _fit(data, first, trends=True))


def _fit(data: CountrySeries, first: int, trends: bool) -> Fit:
    prevalence = data.values["prevalence"].dropna()
    if len(prevalence) < MIN_YEARS or not prevalence.any():
        raise InputError(
            f"{data.country} has {np.count_nonzero(prevalence)} years of prevalence above zero to "
            f"fit, and {MIN_YEARS} are needed. Give a longer series."
        )
    model = load("safiel-trends").with_parameters(p0=max(prevalence.iloc[0], LEAST_START))
    free = {
        name: parameter.range for name, parameter in model.parameters.items() if parameter.range
    }
    if not trends:
        model = model.replace(definitions={**model.definitions, "beta1": "b0", "u": "u1"})
        free = {name: free[name] for name in ("p0", "b0", "u1", "lambda", "delta1")}
    values, below, above = (
        x.set_axis(x.index - first) for x in (data.values, data.below, data.above)
    )
    observe = {name: text for name, text in OBSERVE.items() if values[name].notna().any()}
    # An error of 1.2% of mean prevalence weighs as much as one of 3 points of coverage.
    scales = {"prevalence": 0.012 * prevalence.mean(), "art_coverage": 0.03}
    return solve(Problem(model, values, observe, free, scales, (below, above)))
