"""Values from the literature, and from an independent recomputation of the five papers."""

import pytest
from pytest import approx

import hivlib
from hivlib import load


@pytest.mark.parametrize(
    ("name", "values", "r0"),
    [
        ("safiel", {}, 2.1396900),
        ("safiel", {"gamma2": 0}, 2.1377246),
        ("safiel", {"beta3": 0}, 2.076923),
        ("safiel", {"beta2": 0, "beta3": 0}, 1.984615),
        ("safiel", {"gamma1": 0, "gamma2": 0}, 2.256109),
        ("safiel", {"theta": 0}, 3.689279),
        ("usman", {}, 2.980645),
        ("usman", {"z": 0.3}, 4.548387),
        ("sule", {}, 2.980645),
        ("bashiru", {}, 1.157774),
        ("bashiru", {"N": 162.245}, 1.143238),
        ("bashiru-sum", {}, 0.761009),
    ],
)
def test_r0(name, values, r0):
    model = load(name).with_parameters(values)
    assert hivlib.r0(model) == approx(r0, abs=1e-6)
    assert hivlib.r0(model.replace(new_infections={})) == approx(r0, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "values", "r0"),
    [
        ("sica", {}, 4.0983),
        ("vaccination", {}, 0.91745),
        ("safiel", {"theta": 0.99, "beta2": 0, "beta3": 0}, 1.5266),
        ("bashiru", {"sigma2": 0.02}, 9.4517),
        ("bashiru", {"sigma2": 0.09}, 5.0691),
    ],
)
def test_r0_to_four_decimals(name, values, r0):
    assert hivlib.r0(load(name).with_parameters(values)) == approx(r0, abs=6e-5)


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("safiel", (0.455303, 0.224850, 0.091735, 0.198770, 0.029342)),
        ("usman", (0.426667, 0.046515, 0.232576, 0.022802)),
        ("bashiru", (210.8118, 1.064595, 31.90968, 0.302089)),
    ],
)
def test_endemic_equilibrium(name, state):
    (found,) = hivlib.endemic_equilibria(load(name))
    assert tuple(found.state.values()) == approx(state, abs=1e-6, rel=1e-6)
    assert found.stable


def test_safiel_index_and_recruitment():
    model, printed = load("safiel"), hivlib.printed("safiel", "r0")
    assert model.evaluate(hivlib.sensitivity_formula(printed, "gamma1")) == approx(
        -0.0188287, abs=1e-7
    )
    aids = [
        hivlib.endemic_equilibria(model.with_parameters({"lambda": x}))[0].state["a"]
        for x in (0.3, 0.5, 0.7)
    ]
    assert aids == approx([0.02799, 0.02934, 0.02640], abs=1e-5)


def test_usman_indices_and_run():
    model = load("usman")
    expected = {
        "mu": -1.086551,
        "Q0": 0.941558,
        "beta2": 0.627706,
        "c2": 0.627706,
        "kappa": -0.563672,
    }
    expected |= {
        "beta1": 0.313853,
        "c1": 0.313853,
        "alpha": -0.291335,
        "z": 0.058442,
        "epsilon": -0.038961,
    }
    assert dict(hivlib.sensitivity(model)["index"]) == approx(expected | {"sigma": 0}, abs=1e-6)
    assert model.evaluate(hivlib.printed("usman", "r0")) == approx(1.421505, abs=1e-6)
    end = hivlib.simulate(model, 10).iloc[-1]
    assert list(end) == approx([0.069145, 30.208933, 475.686221, 50.530743], abs=1e-6)


def test_garba_has_no_r0_in_any_row():
    rows = [load("garba").with_parameters(row) for row in hivlib.printed("garba", "table_3")]
    for row in rows:
        assert hivlib.disease_free(row).stable is False
        with pytest.raises(hivlib.UndeterminedError, match="V is not an M-matrix"):
            hivlib.r0(row)
    assert hivlib.disease_free(rows[5]).growth_rate == approx(486.72, abs=0.01)


def test_sica():
    result = hivlib.analyze(load("sica"), budget=60)
    assert result.disease_free.state["S"] == approx(745746.96)
    assert result.endemic[0].state["I"] == approx(38707.4, abs=0.1)
    assert result.endemic[0].growth_rate == approx(-0.0205, abs=1e-4)
    assert result.bifurcation.critical_value == approx(0.1835, abs=1e-4)
    assert list(result.formula.routes.index) == ["I", "C", "A"]
    assert len(result.formula.exit_rates) == 3
