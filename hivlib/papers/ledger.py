"""Verdicts from comparing what a paper prints with what is computed."""

import tomllib
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from hivlib.algebra.identity import Comparison, compare
from hivlib.display import plain
from hivlib.errors import InputError, require_known
from hivlib.model.core import Model
from hivlib.model.printing import to_text
from hivlib.resources import DATA
from hivlib.tolerances import NEARLY_EQUAL

VERDICTS = ("reproduced", "reproduced_with_assumption", "differs", "not_checkable")
EXTRACTION = "We read extracted text, so the extraction, not the authors, may be the source."


def read_claims(paper: str) -> dict[str, Any]:
    return tomllib.loads((DATA / "claims" / f"{paper}.toml").read_text(encoding="utf-8"))


def matches(written: str, value: float) -> bool:
    """Whether `value`, rounded or truncated, gives the digits of `written`."""
    number = Decimal(written)
    unit = 10.0 ** int(number.as_tuple().exponent)
    beyond = (value - float(number)) * (-1 if number.is_signed() else 1) / unit
    return -0.5 - NEARLY_EQUAL <= beyond < 1 - NEARLY_EQUAL


def listing(values: Iterable[Any], digits: int = 4) -> str:
    return ", ".join(plain(value, digits) for value in values)


class Ledger:
    """Each check hands in a computed result; the verdict follows from the comparison.

    A `cause` is passed only when a computation has shown it.
    """

    def __init__(self, paper: str, model: Model, record: dict[str, Any]) -> None:
        self.paper, self.model = paper, model
        self.settings, self.claims = record.get("settings", {}), record["claims"]
        self._notation = model.replace(
            definitions={**model.definitions, **record.get("notation", {})}
        )
        self._rows: dict[str, dict[str, Any]] = {}

    def printed(self, key: str) -> Any:
        group = {k.removeprefix(f"{key}."): k for k in self.claims if k.startswith(f"{key}.")}
        if group:
            return pd.Series({name: self.printed(k) for name, k in group.items()}, name="printed")
        if key in self.settings:
            return self.settings[key]
        row = self.claims[require_known(key, [*self.claims, *self.settings], "key")]
        if "number" in row:
            return float(row["number"])
        return self.parse(row["formula"]) if "formula" in row else row["text"]

    def parse(self, text: Any) -> Any:
        """A formula or nested list of formulas, in the paper's notation."""
        if isinstance(text, list):
            rows = [row if isinstance(row, list) else [row] for row in text]
            return sp.ImmutableMatrix([[self.parse(entry) for entry in row] for row in rows])
        return self._notation.expression(text)

    def number(self, key: str, value: float, cause: str = "") -> None:
        row, written = self.claims[key], self.printed(key)
        gap, relative = written - value, abs(written / value - 1) if value else np.inf
        agrees, notes = matches(row["number"], value), []
        if not agrees and relative <= row.get("tolerance", 0):
            agrees, notes = (
                True,
                [f"To a relative {row['tolerance']:g}, not to every printed digit."],
            )
        if not agrees:
            notes = [
                f"{row['number']} minus the computed value is {gap:+.4g} "
                f"({plain(100 * relative, 3)}% of it)."
            ]
        self._enter(key, written, float(value), agrees, [*notes, "" if agrees else cause])

    def formula(self, key: str, derived: Any, cause: str = "") -> None:
        """Compare a formula, or a matrix entry by entry."""
        written, notes = self.printed(key), []
        text = str(self.claims[key]["formula"]).replace("'", "")
        text = self._notation.definitions.get(text, text)
        is_matrix = isinstance(written, sp.MatrixBase)
        if is_matrix and written.shape != derived.shape:
            raise InputError(
                f"{self.paper}, {key}: printed {written.shape}, derived {derived.shape}."
            )
        pairs = zip(written, derived, strict=True) if is_matrix else [(written, derived)]
        for i, (theirs, ours) in enumerate(pairs):
            if theirs != ours and not (result := self.compare(theirs, ours)).agrees:
                place = (
                    f"Entry {tuple(x + 1 for x in divmod(i, written.cols))}: " if is_matrix else ""
                )
                notes.append(place + _describe(result))
        computed = _as_text(derived)
        self._enter(key, text, computed, not notes, [*notes, cause if notes else ""])

    def statement(self, key: str, holds: Any, evidence: str, cause: str = "") -> None:
        self._enter(key, self.printed(key), evidence, bool(holds), ["" if holds else cause])

    def compare(self, written: sp.Expr, derived: sp.Expr) -> Comparison:
        return compare(self.model, written, derived)

    def rows(self) -> list[dict[str, Any]]:
        for key, row in self.claims.items():
            if "missing" in row:
                self._enter(key, row["text"], "not computed", None, [row["missing"]])
        return [self._rows[key] for key in self.claims]

    def _enter(
        self, key: str, written: Any, computed: Any, agrees: bool | None, notes: list[str]
    ) -> None:
        row, effect = self.claims[key], None
        verdict = VERDICTS[3 if agrees is None else 2 if not agrees else int("assumption" in row)]
        if "assumption" in row:
            notes = [f"Assumes {row['assumption']}.", *notes]
        if verdict == "differs":
            if "changes" in row:
                effect, notes = True, [*notes, f"Changes a conclusion: {row['changes']}"]
            elif "keeps" in row:
                effect, notes = False, [*notes, f"Changes no conclusion: {row['keeps']}"]
            notes += [EXTRACTION] * row.get("extraction", False)
        self._rows[key] = {
            "paper": self.paper,
            "where": row["where"],
            "claim": row["claim"],
            "printed": written,
            "computed": computed,
            "verdict": verdict,
            "note": " ".join(filter(None, [*notes, row.get("note")])),
            "id": key,
            "changes_conclusion": effect,
        }


def _describe(result: Comparison) -> str:
    at = ", ".join(f"{name} = {value:g}" for name, value in result.counterexample.items())
    values = f"{result.printed:.7g} as printed against {result.derived:.7g}"
    gap = (
        ""
        if result.difference is None
        else f" Printed minus derived is {to_text(result.difference)}."
    )
    return f"{values} at {at or 'the values used'}.{gap}"


def _as_text(derived: Any) -> str:
    if isinstance(derived, sp.MatrixBase):
        rows = [", ".join(map(to_text, row)) for row in derived.tolist()]
        return "[" + ", ".join(f"[{row}]" if derived.cols > 1 else row for row in rows) + "]"
    return to_text(derived)
