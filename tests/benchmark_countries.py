"""The smooth fit on every country whose prevalence reaches 1%: python tests/benchmark_countries.py

It reads ../shared/world-data. In the order of their ISO3 codes, the countries go in turn to the
design half, on which the fit's settings were chosen, and to the test half.
"""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pycountry

import hivlib

DATA = Path(__file__).parents[2] / "shared" / "world-data"
SERIES = ["prevalence", "art_coverage"]


def countries():
    table = pd.read_csv(DATA / "wdi_all.csv").query("indicator == 'SH.DYN.AIDS.ZS'")
    peaks = table.groupby("iso3")["value"].max()
    return [x for x in sorted(peaks.index) if peaks[x] >= 1 and pycountry.countries.get(alpha_3=x)]


def scores(code, published):
    data = hivlib.read_series(DATA / "wdi_all.csv", code)
    data = replace(data, **{x: getattr(data, x)[SERIES] for x in ("values", "below", "above")})
    start = time.perf_counter()
    fit = hivlib.fit_country(data).smooth
    fit.to_dict()
    row = {"seconds": time.perf_counter() - start}
    shorter = fit.without_last(5)
    for name, errors in fit.holdout().iterrows():
        unseen = data.values[name].loc[shorter.last_year + 1 :].dropna()
        band = shorter.forecast(name, unseen.index)
        row[f"{name}: beats the line"] = errors["better"] == "model"
        row[f"{name}: in the band"] = unseen.between(band["low"], band["high"]).mean()
        row[f"{name}: rmse"] = fit.rmse[name]
    theirs = published[published["iso3"] == code].set_index("year")["per_1000"] / 1000
    if len(theirs := theirs[theirs > 0]):
        ratio = np.median(fit.curve("incidence", theirs.index)["estimate"] / theirs)
        row |= {"incidence: ratio": ratio, "incidence: within 1.5": 1 / 1.5 <= ratio <= 1.5}
    return row


def main():
    published, codes = pd.read_csv(DATA / "unaids_incidence.csv"), countries()
    table = pd.DataFrame([scores(x, published) for x in codes], codes).astype(float)
    print(table.round(3).to_string())
    for name, half in {"design": table[::2], "test": table[1::2], "all": table}.items():
        print(f"\n{name}\n{half.agg(['sum', 'count', 'mean', 'min', 'max']).T.round(3)}")


if __name__ == "__main__":
    main()
