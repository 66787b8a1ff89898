"""Who moves where: flows inferred by matching terms between equations."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy as sp

from hivlib.model.core import Model
from hivlib.model.expressions import symbols_in
from hivlib.model.syntax import parse
from hivlib.model.system import System

MAX_TERMS = 2000  # a product that would expand further is left whole
Large = frozenset[sp.Symbol] | None  # the parameters above 1, which cannot be shares
_WHOLE = sp.Function("whole")  # keeps SymPy from distributing a sign over 1 - p


@dataclass(frozen=True)
class Flow:
    """A rate from `source` to `target`; None stands for outside the population.

    `leak` marks the rest of a transfer of which only a part arrives anywhere.
    """

    source: str | None
    target: str | None
    rate: sp.Expr
    leak: bool = False

    def producer(self, model: Model) -> str | None:
        """The infected compartment that makes this inflow and loses nothing by it, if any."""
        states = symbols_in(written_out(model, self.rate)) & set(model.ode.states)
        names = [x.name for x in states]
        is_made = self.source is None and self.target in model.infected and len(names) == 1
        return names[0] if is_made and names[0] in {*model.infected} - {self.target} else None


def flows(model: Model) -> list[Flow]:
    """One flow per pair of compartments. Together they add up to the equations exactly."""
    kept = totals(model)
    readings = [matched_terms(model, x, bursts=True) for x in (kept | forces(model), kept)]
    best = max(
        readings,
        key=lambda terms: len({(f.source, f.target) for f in terms if f.source and f.target}),
    )
    rates = defaultdict(list)
    for flow in best:
        rates[flow.source, flow.target, flow.leak].append(flow.rate)
    return [
        Flow(source, target, sp.factor_terms(sp.Add(*terms)), leak)
        for (source, target, leak), terms in rates.items()
    ]


def population_balance(model: Model) -> sp.Expr:
    """dN/dt, where N is the sum of all compartments."""
    sums = totals(model)
    terms = [term for f in _equations(model.ode.system, sums) for term in _terms(f, frozenset())]
    balance = sp.expand(_unwrap(sp.Add(*terms)), power_exp=False, power_base=False)
    whole = sp.Add(*model.ode.states)
    name = next((name for name in sorted(sums) if model.expression(name) == whole), "N")
    if name not in sums and name in model.ode.system.names:
        name = "N_total"
    # Write a rate that acts on everyone, such as natural death, against N.
    shared = set.intersection(
        *(set(sp.Add.make_args(balance.coeff(x))) for x in whole.free_symbols)
    )
    rate = sp.Add(*shared)
    rest = sp.expand(balance - rate * whole, power_exp=False, power_base=False)
    return sp.collect(rest + rate * sp.Symbol(name), [*model.ode.states, sp.Symbol(name)])


def populations(model: Model) -> list[list[int]]:
    """The groups of compartments between which individuals move, such as hosts and vectors."""
    groups = joined(model, matched_terms(model))
    return [[model.compartments.index(name) for name in group] for group in groups]


def joined(model: Model, links: Iterable[Flow]) -> list[list[str]]:
    """The groups of compartments that these flows connect, in the model's order."""
    group = {name: {name} for name in model.compartments}
    for flow in links:
        if flow.source and flow.target:
            merged = group[flow.source] | group[flow.target]
            group.update(dict.fromkeys(merged, merged))
    ordered = (tuple(x for x in model.compartments if x in members) for members in group.values())
    return [list(members) for members in dict.fromkeys(ordered)]


def maker_of(model: Model, flow: Flow, found: list[Flow]) -> str | None:
    """Who causes this inflow: a shedder of virus, a cell whose loss has another rate, or an
    infected cell that stimulates immune cells. A birth looks the same, but joins its own kind.
    """
    if flow.source:
        return None
    factors = {str(x) for x in sp.Mul.make_args(flow.rate)} & {*model.compartments}
    is_infected = flow.target in model.infected
    across = [x for x in factors if (x in model.infected) != is_infected]
    maker = across[0] if len(across) == 1 else flow.producer(model)
    is_kin = any({maker, flow.target} <= set(group) for group in joined(model, found))
    return None if is_kin else maker


def written_out(model: Model, rate: sp.Expr) -> sp.Expr:
    """A flow's rate with the definitions that it names replaced by their meaning."""
    return rate.xreplace(
        {sp.Symbol(name): model.ode.system.names[name] for name in model.definitions}
    )


def matched_terms(
    model: Model, kept: frozenset[str] | None = None, bursts: bool = False
) -> tuple[Flow, ...]:
    """Each term of the equations as a flow. The definitions in `kept` stay as symbols.

    With `bursts`, a gain of several times a loss is production, and not a transfer.
    """
    large = frozenset(sp.Symbol(x) for x, value in model.values.items() if value > 1)
    kept = totals(model) if kept is None else kept
    return _matched(model.ode.system, tuple(model.infected), kept, large if bursts else None)


@lru_cache(maxsize=32)
def _matched(
    system: System, infected: tuple[str, ...], kept: frozenset[str], large: Large
) -> tuple[Flow, ...]:
    varying = frozenset([*system.states, *map(sp.Symbol, kept)])
    # Terms can only match if they depend on the state in the same way.
    by_state: dict[sp.Expr, list[tuple[str, sp.Expr]]] = defaultdict(list)
    equations = list(enumerate(zip(system.equations, _equations(system, kept), strict=True)))
    # Among equals the first is the donor: a virion that infects a cell does not become the cell.
    equations.sort(key=lambda entry: (entry[0] in system.counters, entry[1][0] in infected))
    for _, (name, f) in equations:
        for term in _terms(f, varying):
            factors = sp.Mul.make_args(term)
            state = sp.Mul(*(x for x in factors if symbols_in(x) & varying))
            rate = sp.Mul(*(x for x in factors if not symbols_in(x) & varying))
            by_state[state].append((name, rate))
    losses = defaultdict(set)
    for name in system.equations:
        for owner, rate in by_state.get(sp.Symbol(name), []):
            if owner == name and _negative(rate):
                losses[-rate].add(name)
    deaths = {rate for rate, who in losses.items() if len(who) > 1 and who - {*infected}}
    matched = (x for state, terms in by_state.items() for x in _match(state, terms, deaths, large))
    return tuple(replace(flow, rate=_unwrap(flow.rate)) for flow in matched)


def _match(
    state: sp.Expr, terms: list[tuple[str, sp.Expr]], deaths: set[sp.Expr], large: Large
) -> Iterator[Flow]:
    """Pair the donor's losses with others' gains: equal rates first, then fractions of a rate."""
    donor = _donor(state, terms)
    losses = [-rate for name, rate in terms if name == donor and _negative(rate)]
    unpaired = []
    for name, rate in terms:
        if name != donor and rate in losses:
            losses.remove(rate)
            yield Flow(donor, name, rate * state)
        elif name != donor or not _negative(rate):
            unpaired.append((name, rate))
    shared, arrived, left = set(), [], []
    divisible = [x for x in losses if not (state.is_Symbol and x in deaths)]
    for name, rate in unpaired:
        gains = [r for owner, r in unpaired if owner == name != donor and not _negative(r)]
        # A negative part corrects a gain, as in beta - p*beta. By itself it is a loss.
        wholes = [x for x in divisible if gains and _related(x, rate)]
        if wholes and not (state.is_Symbol and _is_burst(rate, wholes, large)):
            shared.update(wholes)
            arrived.append(rate)
            yield Flow(donor, name, rate * state)
        else:
            left.append((name, rate))
    if _donor(state, left):  # such as I1*I2, which drains both in a model of co-infection
        yield from _match(state, left, deaths, large)
    else:
        yield from (
            Flow(x, None, -r * state) if _negative(r) else Flow(None, x, r * state) for x, r in left
        )
    yield from (Flow(donor, None, x * state) for x in losses if x not in shared)
    rest = sp.expand(_unwrap(sp.Add(*(x for x in losses if x in shared)) - sp.Add(*arrived)))
    if rest != 0:
        yield Flow(donor, None, sp.factor_terms(rest) * state, leak=True)


def _is_burst(gain: sp.Expr, losses: list[sp.Expr], large: Large) -> bool:
    if large is None or len(losses) != 1:
        return False
    return any(x in large or (x.is_number and x > 1) for x in sp.Mul.make_args(gain / losses[0]))


def _donor(state: sp.Expr, terms: list[tuple[str, sp.Expr]]) -> str | None:
    """The compartment that these terms drain: a factor of theirs with more losses than gains."""
    above = (x for x in sp.Mul.make_args(state) if not (x.is_Pow and x.exp.is_negative))
    factors = {symbol.name for x in above for symbol in symbols_in(x)}
    drained = dict.fromkeys(name for name, rate in terms if name in factors and _negative(rate))

    def gains(name: str) -> int:
        return sum(not _negative(rate) for owner, rate in terms if owner == name)

    return min(drained, key=gains, default=None)


def _unwrap(x: sp.Expr) -> sp.Expr:
    return x.replace(_WHOLE, lambda inside: inside) if x.has(_WHOLE) else x


def _negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _related(a: sp.Expr, b: sp.Expr) -> bool:
    """Whether one rate is the other times further factors, as p*beta is of beta."""
    first, second = ({x for x in sp.Mul.make_args(y) if not x.is_number} for y in (a, b))
    return first == second or bool(first & second) and (first < second or second < first)


def _terms(f: sp.Expr, varying: frozenset[sp.Symbol]) -> list[sp.Expr]:
    """Multiply out, but leave denominators and remainders such as 1 - p and N - I whole."""
    if f.is_Add:
        return [term for part in f.args for term in _terms(part, varying)]
    if not f.is_Mul:
        return [] if f == 0 else [f]
    choices = [_remainder(x, varying) or _terms(x, varying) for x in f.args]
    if math.prod(map(len, choices)) > MAX_TERMS:
        return [f]
    return [sp.Mul(*factors) for factors in itertools.product(*choices)]


def _remainder(x: sp.Expr, varying: frozenset[sp.Symbol]) -> list[sp.Expr]:
    if not x.is_Add:
        return []
    whole = [term for term in x.args if not _negative(term)]
    if len(whole) != 1:
        return []
    parts = [-term for term in x.args if _negative(term)]
    is_rest_of_total = all(part in varying for part in parts) and (
        whole[0].is_Symbol or not symbols_in(whole[0]) & varying
    )
    return [_WHOLE(x)] if whole[0] == 1 or is_rest_of_total else []


def _equations(system: System, kept: frozenset[str]) -> list[sp.Expr]:
    names: dict[str, sp.Expr] = dict(system.names)
    for name, text in system.definitions.items():
        names[name] = sp.Symbol(name) if name in kept else system.expression(text, names)
    return [system.expression(text, names) for text in system.equations.values()]


def totals(model: Model) -> frozenset[str]:
    """Definitions that add up compartments, uninfected ones among them."""
    system = model.ode.system
    infected = set(map(sp.Symbol, model.infected))
    sums = {name: system.names[name] for name in model.definitions}
    return frozenset(
        name
        for name, x in sums.items()
        if x.is_Add and set(x.args) <= set(system.states) and set(x.args) - infected
    )


def forces(model: Model) -> frozenset[str]:
    """Definitions of per-capita rates that depend on the state, such as a force of infection."""
    system = model.ode.system
    used = {name for text in model.equations.values() for name in parse(text).names()}
    return frozenset(
        name
        for name in used & set(model.definitions)
        if symbols_in(system.names[name]) & set(system.states)
    )
