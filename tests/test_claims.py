import json
import tomllib

import pandas as pd
import pytest
from conftest import ROOT

import hivlib
from hivlib.papers import judge
from hivlib.papers.ledger import matches, read_claims
from hivlib.resources import PAPERS

PINNED = tomllib.loads((ROOT / "tests" / "verdicts.toml").read_text())


@pytest.fixture(scope="module")
def claims():
    return hivlib.claims()


@pytest.mark.parametrize("paper", PAPERS)
def test_every_verdict(claims, paper):
    rows = claims[claims["paper"] == paper]
    pinned = {key: verdict for verdict, keys in PINNED[paper].items() for key in keys.split()}
    assert dict(zip(rows["id"], rows["verdict"], strict=True)) == pinned


def test_each_verdict_explains_itself(claims):
    for row in claims.itertuples():
        assert (row.verdict == "differs") == (row.changes_conclusion is not None), row.id
        assert row.verdict != "reproduced_with_assumption" or row.note.startswith("Assumes")
        assert row.verdict == "reproduced" or row.note


@pytest.mark.parametrize(
    ("paper", "key", "cause"),
    [
        ("safiel", "index.gamma1", "dRe/dtheta"),
        ("safiel", "endemic.h", "likely cause"),
        ("usman", "r0", "identical"),
    ],
)
def test_causes_are_computed(claims, paper, key, cause):
    assert cause in claims.set_index(["paper", "id"])["note"][paper, key]


@pytest.mark.parametrize(
    ("written", "value", "agrees"),
    [
        ("0.3138", 0.313853, True),
        ("0.3139", 0.313853, True),
        ("0.3140", 0.313853, False),
        ("0.314", 0.313853, True),
    ]
    + [
        ("-0.0389", -0.038961, True),
        ("-0.0388", -0.038961, False),
        ("0.0389", -0.0389, False),
        ("16", 15.4, False),
    ],
)
def test_numbers_match_by_rounding_or_truncation(written, value, agrees):
    assert matches(written, value) == agrees


def verdicts(paper, model=None, record=None):
    rows = judge(paper, model or hivlib.load(paper), record or read_claims(paper))
    return {row["id"]: row["verdict"] for row in rows}


@pytest.mark.parametrize("paper", PAPERS)
def test_changing_any_printed_number_or_formula_changes_its_verdict(paper):
    def spoil(formula):
        return [spoil(x) for x in formula] if isinstance(formula, list) else f"1.01*({formula})"

    record, changed = read_claims(paper), []
    for key, row in record["claims"].items():
        if key in PINNED[paper]["differs"].split() or (paper, key) in {
            ("garba", "r0"),
            ("bashiru", "r0"),
        }:
            continue  # those two feed other checks, and are changed by themselves below
        if "number" in row:
            row["number"] = f"{float(row['number']) * 1.05:.9f}"
        elif "formula" in row:
            row["formula"] = spoil(row["formula"])
        elif "rises" in row and "falls" in row:
            row["rises"], row["falls"] = row["falls"], row["rises"]
        else:
            continue
        changed.append(key)
    after = verdicts(paper, record=record)
    assert len(changed) > 5
    assert {after[key] for key in changed} == {"differs"}


@pytest.mark.parametrize(
    ("paper", "old", "new", "verdict"),
    [
        ("usman", "mu - kappa", "mu + kappa", "reproduced"),
        ("garba", "alpha*v3", "v3", "differs"),
        ("bashiru", "R0", "2*R0", "differs"),
    ],
)
def test_editing_the_printed_r0(paper, old, new, verdict):
    record = read_claims(paper)
    record["claims"]["r0"]["formula"] = record["claims"]["r0"]["formula"].replace(old, new)
    assert verdicts(paper, record=record)["r0"] == verdict


@pytest.mark.parametrize(
    ("paper", "values", "expected"),
    [
        ("safiel", {"theta": 0.5}, {"index.beta1": "differs"}),
        ("usman", {"z": 0}, {"invariant": "reproduced", "index.z": "differs"}),
        ("sule", {"epsilon": 0.9}, {"newborn": "differs"}),
        ("garba", {"pi": 0.5}, {"is_r0": "reproduced", "k3": "reproduced", "table.1": "differs"}),
        ("bashiru", {"beta": 0.9}, {"below_one_sum": "differs"}),
    ],
)
def test_changing_the_model_changes_verdicts(paper, values, expected):
    assert expected.items() <= verdicts(paper, hivlib.load(paper).with_parameters(values)).items()


def test_the_command(run):
    rows = json.loads(run("claims", "usman", "--json")[1])
    assert all(
        {"paper", "where", "claim", "printed", "computed", "verdict", "note"} <= set(x)
        for x in rows
    )
    (row,) = (x for x in rows if x["id"] == "index.mu")
    assert (row["printed"], row["computed"]) == (-0.0866, pytest.approx(-1.086551))
    assert run("claims", "usman")[1].count("\nusman ") == len(rows)


def test_the_readme_scorecard_is_current(claims):
    counts = pd.crosstab(claims["paper"], claims["verdict"])
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for paper, row in counts[
        ["reproduced", "reproduced_with_assumption", "differs", "not_checkable"]
    ].iterrows():
        assert f"(notebooks/{paper}.ipynb) | {' | '.join(map(str, row))} |" in readme
