"""The outcome of one claim."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from hivlib.audit.claim import Claim
from hivlib.audit.kinds import equilibria, formulas, numbers, relations, runs, threshold
from hivlib.audit.outcome import Outcome, combined
from hivlib.audit.paper import Paper
from hivlib.audit.scope import NoEquilibrium, Scope, scopes
from hivlib.display import plain
from hivlib.errors import InputError, SimulationError, UndeterminedError, located
from hivlib.model.syntax import Node

NOT_COMPUTED = "not computed"
NO_EQUILIBRIUM = "There is no endemic equilibrium at these values."
CHECKS: dict[str, Callable[[Scope], Outcome]] = {
    "number": numbers.number,
    "formula": formulas.formula,
    "ranking": numbers.ranking,
    "holds": relations.holds,
    "invariant": relations.invariant,
    "smooth": relations.smooth,
    "uses": relations.uses,
    "threshold": threshold.threshold,
    "stable": equilibria.stable,
    "globally_stable": equilibria.globally_stable,
    "endemic_count": equilibria.count,
    "bifurcation": equilibria.bifurcation,
    "vary": runs.trend,
    "course": runs.course,
    "missing": lambda scope: Outcome(None, NOT_COMPUTED, "exact", scope.claim["missing"]),
}


def judge(paper: Paper, claim: Claim, given: Mapping[Node, Node] | None = None) -> Outcome:
    """A claim about several sets of values, or several starts, must hold for each."""
    with located(claim.place):
        places = list(scopes(paper, claim, given))
        if len(places) > 1 and claim.kind in ("number", "formula"):
            raise InputError(f"a {claim.kind} belongs to one set of values. Make a claim for each.")
        outcomes = [_checked(scope) for scope in places]
    if len(outcomes) > 1:
        labelled = enumerate(outcomes, 1)
        outcomes = [replace(x, computed=f"({i}) {plain(x.computed)}") for i, x in labelled]
    return combined(outcomes, keep_all=True)


def _checked(scope: Scope) -> Outcome:
    try:
        return CHECKS[scope.claim.kind](scope)
    except NoEquilibrium:
        return Outcome(False, NO_EQUILIBRIUM, "exact")
    except (UndeterminedError, SimulationError) as error:
        return Outcome(None, NOT_COMPUTED, "numerical", str(error)[0].upper() + str(error)[1:])
