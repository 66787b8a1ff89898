"""The papers' printed claims, and how each is checked. Only this package knows the papers."""

import importlib
from typing import Any

import pandas as pd

from hivlib.errors import require_known
from hivlib.formats.loading import load
from hivlib.model.core import Model
from hivlib.papers.ledger import Ledger, read_claims
from hivlib.resources import PAPERS


def claims(paper: str | None = None) -> pd.DataFrame:
    """A verdict on each printed claim of one paper or of all five, at the paper's values."""
    papers = PAPERS if paper is None else [require_known(paper, PAPERS, "paper")]
    rows = [row for name in papers for row in judge(name, load(name), read_claims(name))]
    return pd.DataFrame(rows, dtype=object)


def printed(paper: str, key: str) -> Any:
    """What a paper prints under `key` in its claims file: a number, formula, matrix or setting.

    A key such as "index" gathers the numbers "index.beta1", "index.mu", ... in a Series.
    """
    name = require_known(paper, PAPERS, "paper")
    return Ledger(name, load(name), read_claims(name)).printed(key)


def judge(paper: str, model: Model, record: dict[str, Any]) -> list[dict[str, Any]]:
    """Run a paper's checks on this model and this record of what is printed."""
    ledger = Ledger(paper, model, record)
    importlib.import_module(f"{__name__}.{paper}").check(ledger)
    return ledger.rows()
