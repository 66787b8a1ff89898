import numpy as np
import pytest
from pytest import approx
from scipy import stats
from zoo import sir

import hivlib
from hivlib import Model

ISHIGAMI = "sin(x) + 7*sin(y)^2 + 0.1*z^4*sin(x)"
CUBE = Model({"X": "0"}, {name: {"value": 0, "range": [-np.pi, np.pi]} for name in "xyz"})


def test_sobol_against_the_analytic_ishigami_indices():
    table = hivlib.sobol(CUBE, ISHIGAMI, n=8192).loc[list("xyz")]
    for order, exact in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        assert list(table[order]) == approx(exact, abs=0.01)
        assert ((table[f"{order}_low"] < exact) & (exact < table[f"{order}_high"])).all()


def test_sobol_of_r0_against_salib():
    from SALib.analyze import sobol as analyse
    from SALib.sample import sobol as sample

    ranges = {"b": (1, 4), "g": (0.5, 2), "mu": (0.01, 0.5)}
    problem = {"num_vars": 3, "names": list(ranges), "bounds": list(ranges.values())}
    b, g, mu = sample.sample(problem, 4096, calc_second_order=False, seed=1).T
    theirs = analyse.analyze(problem, b / (g + mu), calc_second_order=False, seed=1)
    ours = hivlib.sobol(sir(), ranges=ranges).loc[list(ranges)]
    assert list(ours["first"]) == approx(theirs["S1"], abs=0.01)
    assert list(ours["total"]) == approx(theirs["ST"], abs=0.01)


@pytest.mark.parametrize(("statistic", "weight"), [("final", 2), ("peak", 2), ("mean", 1)])
def test_sobol_of_a_trajectory(statistic, weight):
    """X = a + b t, so the variances are in the ratio 1 to weight²."""
    model = Model({"X": "b"}, {"a": 1, "b": 1}, initial={"X": "a"})
    table = hivlib.sobol(model, "X", n=512, until=2, statistic=statistic)
    assert table["total"]["b"] == approx(weight**2 / (1 + weight**2), abs=0.02)


def test_prcc_against_the_inverse_correlation_matrix():
    samples = hivlib.latin_hypercube(sir(), 300)
    inverse = np.linalg.inv(
        stats.spearmanr(samples.assign(y=samples["b"] / (samples["g"] + samples["mu"]))).statistic
    )
    expected = -inverse[-1, :-1] / np.sqrt(inverse[-1, -1] * inverse.diagonal()[:-1])
    table = hivlib.prcc(sir(), n=300).loc[samples.columns]
    assert list(table["prcc"]) == approx(expected)
    assert table["low"]["N"] < 0 < table["high"]["N"]
    assert table["high"]["g"] < 0 < table["low"]["b"]


def test_probability_against_the_exact_one():
    result = hivlib.probability_r0_above_one(sir(), {"b": (0, 4)})
    assert result["low"] < 1 - 1.02 / 4 < result["high"] < result["low"] + 0.02


def test_samples_are_seeded_and_stratified():
    first, again, other = (hivlib.latin_hypercube(CUBE, 20, seed=x) for x in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    assert sorted((first["x"] / np.pi + 1) * 10 // 1) == list(range(20))


def test_a_single_parameter_explains_everything():
    assert hivlib.sobol(sir(), ranges={"b": (1, 2)})["total"]["b"] == approx(1, abs=0.01)


def test_a_share_stays_a_share():
    assert hivlib.parameter_ranges(Model({"X": "(1 - p)*X"}, {"p": 0.9}))["p"][1] == 1


def test_too_few_samples_warn():
    with pytest.warns(UserWarning, match="too few"):
        hivlib.sobol(CUBE, ISHIGAMI, n=16)


@pytest.mark.parametrize(
    ("outcome", "message"), [("log(x)", "not finite for parameter set"), ("2", "constant")]
)
def test_no_indices_for_an_undefined_outcome(outcome, message):
    with pytest.raises(hivlib.UndeterminedError, match=message):
        hivlib.sobol(CUBE, outcome, n=64)
