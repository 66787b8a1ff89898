"""The whole analysis of a model, with a warning in place of each part that has no answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from hivlib.analysis.bifurcation import Bifurcation, bifurcation
from hivlib.analysis.budget import BUDGET
from hivlib.analysis.comparison import Comparison, check_r0
from hivlib.analysis.disease_free import disease_free
from hivlib.analysis.equilibria import endemic_equilibria
from hivlib.analysis.formula import R0Formula, r0_formula
from hivlib.analysis.infections import inference_note, new_infections
from hivlib.analysis.sensitivity import sensitivity
from hivlib.analysis.stability import Equilibrium, equilibrium_table
from hivlib.analysis.threshold import r0
from hivlib.display import Shown, paragraph, plain, table
from hivlib.errors import UndeterminedError
from hivlib.model.core import Model
from hivlib.model.printing import to_text

T = TypeVar("T")


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `hivlib analyze` reports. A part is None when `warnings` says why it has no answer."""

    model: Model
    r0: float | None
    formula: R0Formula | None
    disease_free: Equilibrium | None
    endemic: tuple[Equilibrium, ...]
    sensitivity: pd.DataFrame | None
    bifurcation: Bifurcation | None
    printed_r0: Comparison | None
    warnings: tuple[str, ...]

    @property
    def equilibria(self) -> pd.DataFrame:
        """The disease-free and endemic equilibria side by side."""
        named = {"disease-free": self.disease_free} if self.disease_free else {}
        for i, equilibrium in enumerate(self.endemic, 1):
            named["endemic" + f" {i}" * (len(self.endemic) > 1)] = equilibrium
        return equilibrium_table(named)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `hivlib analyze --json`."""
        check = self.printed_r0
        terms = new_infections(self.model) if self.r0 is not None else {}
        return without_nan(
            {
                "name": self.model.name,
                "r0": {
                    "value": self.r0,
                    "expression": self.formula and to_text(self.formula.expression),
                },
                "disease_free": self.disease_free and _equilibrium(self.disease_free),
                "endemic": [_equilibrium(equilibrium) for equilibrium in self.endemic],
                "sensitivity": {} if self.sensitivity is None else dict(self.sensitivity["index"]),
                "bifurcation": self.bifurcation and vars(self.bifurcation),
                "new_infections": {name: to_text(x) for name, x in terms.items() if x != 0},
                "printed_r0": check
                and vars(check)
                | {"difference": None if check.difference is None else to_text(check.difference)},
                "warnings": list(self.warnings),
            }
        )

    def _sections(self) -> list[Shown]:
        number = "is undetermined" if self.r0 is None else f"= {plain(self.r0, 7)}"
        sections = [paragraph(f"{self.model.name}: R0 {number}")]
        if self.formula:
            sections.append(table({"R0": self.formula.grouped, **self.formula.exit_rates}))
        if self.printed_r0:
            sections += [paragraph("The printed formula for R0"), self.printed_r0._shown()]
        if not self.equilibria.empty:
            none = "" if self.endemic else " (no endemic one was found)"
            sections += [paragraph(f"Equilibria{none}"), table(self.equilibria)]
        if self.sensitivity is not None:
            sections += [paragraph("Sensitivity of R0"), table(self.sensitivity)]
        if found := self.bifurcation:
            where = f"{found.parameter} = {plain(found.critical_value)}"
            sections.append(paragraph(f"Bifurcation at {where}: {found.direction or 'degenerate'}"))
        return sections

    def __repr__(self) -> str:
        return "\n\n".join(section.text for section in self._sections())

    def _repr_html_(self) -> str:
        return "\n".join(x.rich for x in [*self._sections(), *map(paragraph, self.warnings)])


def analyze(model: Model, budget: float = BUDGET) -> Analysis:
    """R0, indices, equilibria and bifurcation. A closed form may take `budget` seconds."""
    warnings = list(model.notes)

    def attempt(work: Callable[..., T], *arguments: Any) -> T | None:
        try:
            return work(model, *arguments)
        except UndeterminedError as error:
            warnings.append(str(error)[0].upper() + str(error)[1:])
            return None

    rest, number = attempt(disease_free), attempt(r0)
    endemic = attempt(endemic_equilibria) or []
    for equilibrium in filter(None, [rest, *endemic]):
        warnings += equilibrium.notes
    if rest and not model.new_infections:
        warnings.append(inference_note(model))
    formula = indices = crossing = check = None
    if number is not None:
        indices, crossing = attempt(sensitivity), attempt(bifurcation)
        if indices is not None and indices["index"].isna().any():
            warnings.append("R0 has no derivative for some parameters here; they have no index.")
        formula = r0_formula(model, budget)
        if formula is None:
            warnings.append(f"No short closed form of R0 was found within {budget:g} s.")
        if model.printed_r0:
            check = attempt(check_r0, None, budget if formula else 0)
    unique = tuple(dict.fromkeys(warnings))
    return Analysis(model, number, formula, rest, tuple(endemic), indices, crossing, check, unique)


def without_nan(value: Any) -> Any:
    """Plain data in which a number that is not finite has become None, as JSON needs."""
    if isinstance(value, dict):
        return {key: without_nan(x) for key, x in value.items()}
    if isinstance(value, list):
        return [without_nan(x) for x in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _equilibrium(e: Equilibrium) -> dict[str, Any]:
    return {"state": dict(e.state), "stable": e.stable, "growth_rate": e.growth_rate}
