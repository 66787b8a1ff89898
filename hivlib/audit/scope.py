"""The model as one claim sees it, and the meaning of the expressions in that claim."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from hivlib.algebra.budget import within
from hivlib.algebra.rational import factor
from hivlib.analysis.equilibria.closed_form import Solution, closed_form, disease_free_form
from hivlib.analysis.equilibria.disease_free import disease_free
from hivlib.analysis.equilibria.endemic import list_endemic
from hivlib.analysis.equilibria.sensitivity import equilibrium_sensitivity
from hivlib.analysis.stability.linear import Equilibrium, jacobian
from hivlib.analysis.stability.routh_hurwitz import characteristic_polynomial, routh_hurwitz
from hivlib.analysis.threshold.formula import R0Formula, r0_formula
from hivlib.analysis.threshold.number import r0
from hivlib.analysis.threshold.sensitivity import r0_indices
from hivlib.audit.claim import Claim
from hivlib.audit.digits import Printed
from hivlib.audit.paper import Paper
from hivlib.errors import InputError, UndeterminedError, located, require_known, suggest
from hivlib.formats.loading import load
from hivlib.model.core import Model
from hivlib.model.expressions import FUNCTIONS, derivative, extent, symbols_in, to_sympy
from hivlib.model.syntax import Node, normalise, parse
from hivlib.model.system import MAX_NODES
from hivlib.proof.prove import Count, count_endemic
from hivlib.resources import BUILT_IN
from hivlib.simulation.single import simulate

R0 = Node("name", "R0")
# The functions that a claim has beyond those of a model, each with its arguments.
DERIVED = {
    "disease_free": "f",
    "endemic": "f",
    "index": "f, parameter",
    "rate": "f",
    "diff": "f, name",
    "put": "f, name, value",
    "coefficient": "k",
    "characteristic": "x",
    "hurwitz": "k, a1, a2, ...",
}

remembered = lru_cache(maxsize=64)  # by model, since many claims ask the same
_r0, _indices, _endemic = remembered(r0), remembered(r0_indices), remembered(list_endemic)


class NoEquilibrium(UndeterminedError):
    """A claim is about an endemic equilibrium, and it is certain that there is none."""


@dataclass(frozen=True, eq=False)
class Scope:
    """`given` has printed results that stand in for derived ones, to see what follows from them."""

    paper: Paper
    claim: Claim
    model: Model
    given: Mapping[Node, Node] = field(default_factory=dict)

    @cached_property
    def notation(self) -> dict[str, Node]:
        return {name: parse(text) for name, text in _notation(self.paper, self.claim).items()}

    def value(self, text: str | Node) -> float:
        """The number that an expression has here, at the claim's state."""
        formula = self.at_state(self.expression(text))
        for x in symbols_in(formula) & set(self.model.ode.states):
            raise InputError(
                f'{x} is a compartment. Say where it is taken, as in state = "endemic".'
            )
        value = float(self.model.ode.value(formula))
        if not math.isfinite(value):
            raise UndeterminedError("the expression has no finite value here.")
        return value

    def expression(self, text: str | Node, exact: bool = False, **more: sp.Expr) -> sp.Expr:
        """As SymPy. R0 and the equilibria enter as formulas if `exact`, and else as numbers."""
        tree = parse(text) if isinstance(text, str) else text
        formula = _Reader(self, more).read(tree, exact)
        if extent(formula)[0] > MAX_NODES:
            raise InputError(
                f"written out, it passes the limit of {MAX_NODES} operations. Simplify it."
            )
        return formula

    def at_state(self, formula: sp.Expr, exact: bool = False) -> sp.Expr:
        state = self.claim.get("state")
        if state is None or symbols_in(formula).isdisjoint(self.model.ode.states):
            return formula
        return formula.xreplace(self.state(state, exact))

    def state(self, state: str | Mapping[str, str], exact: bool) -> Solution:
        """The compartments' values, as formulas if `exact`."""
        model = self.model
        if not isinstance(state, str):
            return {self.compartment(name): self.expression(x, exact) for name, x in state.items()}
        if exact:
            form = self._closed_form(state)
            if form is None:
                raise UndeterminedError(
                    f"no closed form of the {state.replace('_', '-')} state was found."
                )
            return form
        if state in ("start", "end"):
            values = (
                model.start
                if state == "start"
                else simulate(model, self.claim["until"], 2).iloc[-1]
            )
        else:
            values = self.equilibrium(state).state
        return {x: sp.Float(values[x.name]) for x in model.ode.states}

    def equilibrium(self, state: str) -> Equilibrium:
        """Of several endemic equilibria, the one that is nearest to the printed numbers."""
        if state == "disease_free":
            return disease_free(self.model)
        found = _endemic(self.model) or endemic_count(self.model).states
        if not found:
            error = NoEquilibrium if endemic_count(self.model).proved else UndeterminedError
            raise error("no endemic equilibrium was found.")
        return min(reversed(found), key=lambda e: (self._distance(e), not e.stable))

    def compartment(self, name: str) -> sp.Symbol:
        return sp.Symbol(require_known(normalise(name), self.model.compartments, "compartment"))

    def block(self, matrix: sp.MatrixBase, names: Any = None) -> sp.MatrixBase:
        """The rows and columns that the claim's `block` names, of a matrix over `names`."""
        names = list(names or self.model.compartments)
        with located("block"):
            wanted = [
                require_known(normalise(x), names, "compartment")
                for x in self.claim.listed("block")
            ]
        rows = [names.index(name) for name in wanted or names]
        return matrix.extract(rows, rows if matrix.cols > 1 else [0])

    def _closed_form(self, state: str) -> Solution | None:
        if state == "disease_free":
            return rest_form(self.model)
        if state != "endemic":
            raise InputError(f'state = "{state}" gives numbers, not formulas. Name an equilibrium.')
        return _endemic_form(self.model, tuple(self.equilibrium(state).state.items()))

    def _distance(self, equilibrium: Equilibrium) -> float:
        """The median relative gap to the numbers that the paper prints for these same values."""
        gaps = []
        for other in self.paper.claims.values():
            is_alike = all(other.get(key) == self.claim.get(key) for key in ("at", "model"))
            for name, value in (
                equilibrium.state.items() if is_alike and other.kind == "number" else ()
            ):
                if other["of"] == f"endemic({name})" or (other["of"], other.get("state")) == (
                    name,
                    "endemic",
                ):
                    printed = float(Printed.read(other["number"]))
                    gaps.append(abs(printed - value) / (abs(printed) + abs(value) or 1))
        return float(np.median(gaps)) if gaps else 0.0


def scopes(paper: Paper, claim: Claim, given: Mapping[Node, Node] | None = None) -> Iterator[Scope]:
    """A scope for each set of values, and each start, that the claim is about."""
    for values in claim.listed("at") or [{}]:
        for start in claim.listed("start") or [{}]:
            shape = [claim.get(key) for key in ("model", "symbols", "equations", "for_all")]
            key = repr([*shape, values, start, bool(values) and claim.is_general])
            if key not in paper.variants:
                paper.variants[key] = _variant(paper, claim, values, start)
            yield Scope(paper, claim, paper.variants[key], given or {})


def _variant(paper: Paper, claim: Claim, values: Mapping[str, Any], start: Any) -> Model:
    model = paper.model
    if "model" in claim.keys:
        model = load(require_known(claim["model"], BUILT_IN, "built-in model"))
    if claim.keys.keys() & {"symbols", "equations"}:
        for name in claim.get("equations", {}):
            require_known(name, model.compartments, "compartment")
        model = model.replace(
            parameters={**model.parameters, **claim.get("symbols", {})},
            equations={**model.equations, **claim.get("equations", {})},
        )
    with located("at"):
        model = model.with_parameters(values) if values else model
    if values and claim.is_general:
        model = _held(model, [model.ode.parameter_name(name) for name in values])
    with located("start"):
        return model.with_initial(start) if start else model


def _held(model: Model, names: list[str]) -> Model:
    """With these parameters as constants, which no trial or search will vary."""
    crossing = model.bifurcation_parameter
    return model.replace(
        parameters={name: x for name, x in model.parameters.items() if name not in names},
        definitions={**model.definitions, **{name: repr(model.values[name]) for name in names}},
        bifurcation_parameter=None if crossing in names else crossing,
    )


def _notation(paper: Paper, claim: Claim) -> dict[str, str]:
    return {**paper.notation, **claim.get("notation", {})}


@remembered
def rest_form(model: Model) -> Solution | None:
    return within(math.inf, lambda: disease_free_form(model))


@remembered
def _endemic_form(model: Model, state: tuple[tuple[str, float], ...]) -> Solution | None:
    form: Solution = {}
    for name, formula in (closed_form(model, Equilibrium(dict(state), ()), math.inf) or {}).items():
        form[sp.Symbol(name)] = formula.xreplace(form)
    return form or None


@remembered
def endemic_count(model: Model) -> Count:
    return count_endemic(model, with_polynomial=False)


@remembered
def derived_r0(model: Model) -> R0Formula | None:
    return r0_formula(model, math.inf)


class _Reader:
    """Puts a value in the place of each part of a tree that the model's own grammar lacks."""

    def __init__(self, scope: Scope, more: Mapping[str, sp.Expr]) -> None:
        self.scope, self.model = scope, scope.model
        self.names = self.model.ode.system.names | dict(more)
        self.known: dict[tuple[Node, bool], sp.Expr] = {}
        self.open: list[Node] = []

    def read(self, tree: Node, exact: bool) -> sp.Expr:
        values: dict[str, sp.Expr] = {}

        def bound(node: Node) -> Node:
            if not self._is_special(node):
                return replace(node, children=tuple(map(bound, node.children)))
            name = f"#{len(values)}"
            values[name] = self._special(node, exact)
            return Node("name", name)

        return to_sympy(bound(tree), self.names | values)

    def _is_special(self, node: Node) -> bool:
        notation = self.scope.notation
        if node in self.scope.given and node not in self.open:
            return True
        if node.kind == "call" and node.text not in (*FUNCTIONS, *self.names):
            return bool(require_known(node.text, [*DERIVED, *FUNCTIONS], "function"))
        known = [*self.names, *notation, R0.text]
        if node.kind == "name" and node.text not in known:
            raise InputError(
                f"{node.text!r} is not declared. {suggest(node.text, known)} "
                "An abbreviation needs an entry in [notation]."
            )
        return node.kind == "name" and (node.text in notation or node.text not in self.names)

    def _special(self, node: Node, exact: bool) -> sp.Expr:
        if (node, exact) in self.known and not self.open:
            return self.known[node, exact]
        if node in self.scope.given and node not in self.open:
            tree = self.scope.given[node]
        elif node.kind == "name" and node.text in self.scope.notation:
            if node in self.open or len(self.open) > 50:
                raise InputError(
                    f"[notation] {node.text} is circular, or nested too deeply. Write it out."
                )
            if (node, exact) in self.known:
                return self.known[node, exact]
            tree = self.scope.notation[node.text]
        else:
            return self._r0(exact) if node == R0 else self._call(node, exact)
        self.open.append(node)
        self.known[node, exact] = self.read(tree, exact)
        self.open.pop()
        return self.known[node, exact]

    def _r0(self, exact: bool) -> sp.Expr:
        if not exact:
            return sp.Float(_r0(self.model))
        formula = derived_r0(self.model)
        if formula is None:
            raise UndeterminedError("no closed form of R0 was found.")
        return formula.expression

    def _call(self, node: Node, exact: bool) -> sp.Expr:
        name, (first, *rest) = node.text, node.children
        if name != "hurwitz" and len(node.children) != len(DERIVED[name].split(",")):
            raise InputError(f"the arguments do not fit. Write {name}({DERIVED[name]}).")
        if name in ("disease_free", "endemic"):
            return self.read(first, exact).xreplace(self.scope.state(name, exact))
        if name == "index":
            return self._index(first, self._symbol(rest[0], self.model.parameters), exact)
        f, ode = self.read(first, True), self.model.ode
        if name == "rate":
            return sp.Add(
                *(derivative(f, x) * rate for x, rate in zip(ode.states, ode.rhs, strict=True))
            )
        if name in ("diff", "put"):
            x = self._symbol(rest[0], [*self.model.compartments, *self.model.parameters])
            return derivative(f, x) if name == "diff" else f.xreplace({x: self.read(rest[1], True)})
        if name == "hurwitz":
            coefficients = [1, *(self.read(x, exact) for x in rest)]
            return _item(routh_hurwitz(sp.Poly(coefficients, sp.Dummy())), f)
        coefficients = self._coefficients()
        if name == "coefficient":
            return _item(coefficients[1:], f)
        return sp.Add(*(a * f**k for k, a in enumerate(reversed(coefficients))))

    def _index(self, of: Node, parameter: sp.Symbol, exact: bool) -> sp.Expr:
        """Those of R0 and of the endemic state have a value even without a closed form."""
        if not exact and of not in self.scope.given:
            if of == R0:
                return sp.Float(_indices(self.model)[parameter.name])
            if of.text == "endemic" and (name := of.children[0].text) in self.model.compartments:
                table = equilibrium_sensitivity(self.model, self.scope.equilibrium("endemic"))
                return sp.Float(table[name][parameter.name]) if name in table else sp.nan
        f = self.read(of, True)
        return parameter * derivative(f, parameter) / f

    def _coefficients(self) -> list[sp.Expr]:
        """Those of det(xI - J). Each compound entry of J stays whole while they are formed."""
        matrix = self.scope.block(jacobian(self.model))
        if self.scope.claim.get("state") == "disease_free" and (form := rest_form(self.model)):
            matrix = matrix.xreplace(form).applyfunc(factor)
        letters = {entry: sp.Dummy() for entry in matrix if not entry.is_Atom}
        meaning = {letter: entry for entry, letter in letters.items()}
        polynomial = characteristic_polynomial(matrix.applyfunc(lambda x: letters.get(x, x)))
        return [a.xreplace(meaning) for a in polynomial.all_coeffs()]

    def _symbol(self, node: Node, known: Any) -> sp.Symbol:
        return sp.Symbol(
            require_known(node.text if node.kind == "name" else "(...)", known, "name")
        )


def _item(items: list[sp.Expr], number: sp.Expr) -> sp.Expr:
    if number not in range(1, len(items) + 1):
        raise InputError(f"k is {number}. Give a whole number from 1 to {len(items)}.")
    return items[int(number) - 1]
