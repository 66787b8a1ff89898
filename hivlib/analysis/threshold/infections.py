"""Which terms are new infections: as the model states, or inferred from its flows."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from hivlib.errors import InputError
from hivlib.model.core import Model
from hivlib.model.expressions import symbols_in
from hivlib.model.flows import Flow, matched_terms, written_out
from hivlib.model.printing import to_text


def new_infections(model: Model) -> dict[str, sp.Expr]:
    """The rate of new infection into each infected compartment."""
    column = infection_column(model)
    return {model.compartments[i]: x for i, x in zip(model.ode.infected, column, strict=True)}


def infection_column(model: Model) -> tuple[sp.Expr, ...]:
    if model.new_infections:
        return tuple(model.ode.tables["new_infections"][i] for i in model.ode.infected)
    chosen = inferred(model)
    names = (model.compartments[i] for i in model.ode.infected)
    return tuple(written_out(model, chosen.get(name, sp.S.Zero)) for name in names)


def inference_note(model: Model) -> str:
    choice = "; ".join(f'{name} = "{to_text(rate)}"' for name, rate in inferred(model).items())
    shown = choice if len(choice) < 2000 else choice[:2000] + " ..."
    return (
        f"The new infections were inferred as: {shown}. A [new_infections] table in the model "
        "file would set others."
    )


@lru_cache(maxsize=32)
def inferred(model: Model) -> dict[str, sp.Expr]:
    """Flows from uninfected to infected compartments, and infected births.

    A gain proportional to one infected compartment that no other compartment loses may be a
    birth, shedding or a mistyped transfer. It counts as a birth if it enters where other
    infections do, renews its own compartment, or is shared with an uninfected one. Otherwise
    it is a transition, as is usual for virus production and shedding. In a model with such
    production, so is the growth of bacteria or latent cells, unless they could live on by it.
    """
    infected = {model.ode.states[i] for i in model.ode.infected}
    terms = matched_terms(model)
    chosen: dict[str, list[sp.Expr]] = defaultdict(list)
    linear = []
    for flow in terms:
        if flow.target not in model.infected or flow.source in model.infected:
            continue
        states = symbols_in(written_out(model, flow.rate)) & set(model.ode.states)
        if not states & infected:
            continue
        order = _order(flow.rate, infected) if states <= infected else None
        if order == 1:
            linear.append(flow)
        elif order is None:
            chosen[str(flow.target)].append(flow.rate)
    targets = {str(flow.target) for flow in linear}
    # A compartment that only renews itself, as bacteria in water do, is no way into infection.
    entries = {x for x, rates in chosen.items() if _involves_others(model, x, sp.Add(*rates))}
    entries = entries or set(chosen) or (targets if len(targets) == 1 else set())
    for flow in linear:
        if flow.target in entries or _is_birth(model, flow):
            chosen[str(flow.target)].append(flow.rate)
    growth = _growth(model, chosen)
    kept = {name: [x for x in rates if (name, x) not in growth] for name, rates in chosen.items()}
    chosen = {name: rates for name, rates in kept.items() if rates}
    if not chosen:
        raise InputError(
            "no term looks like new infection. Check the list of infected compartments, or "
            'state the terms in a [new_infections] table, as in I = "beta*S*I".'
        )
    return {name: sp.factor_terms(sp.Add(*rates)) for name, rates in chosen.items()}


def production(model: Model) -> list[Flow]:
    """The virus production or shedding that the inference took for a transition."""
    if model.new_infections:
        return []
    rates = inferred(model)
    return [
        x
        for x in _made(model)
        if not _involves_others(model, str(x.target), rates.get(str(x.target)))
    ]


def _made(model: Model) -> list[Flow]:
    return [x for x in matched_terms(model, bursts=True) if x.producer(model)]


def _growth(model: Model, chosen: Mapping[str, list[sp.Expr]]) -> set[tuple[str, sp.Expr]]:
    """The terms by which a pathogen or latent cells multiply, if their losses outweigh them."""

    def infected_in(rate: sp.Expr) -> set[str]:
        return {x.name for x in symbols_in(written_out(model, rate))} & set(model.infected)

    terms = matched_terms(model)
    own = [x for x in terms if x.source is None and infected_in(x.rate) == {x.target}]
    growth = {(str(x.target), x.rate) for x in own if not _is_shared(model, x.rate)}
    if not growth:
        return set()
    infections = [
        (x, rate) for x, rates in chosen.items() for rate in rates if (x, rate) not in growth
    ]
    infectious = {name for _, rate in infections for name in infected_in(rate)}
    pathogens = infectious - {name for name, _ in infections}
    made = [x for x in _made(model) if x.target in pathogens]
    if not made:
        return set()
    hosts = (infectious - {x.target for x in made}) | {x.producer(model) for x in made}
    empty = dict.fromkeys(model.ode.states, sp.S.Zero)

    def dies_out(name: str) -> bool:
        gains = [x.rate for x in own if x.target == name]
        losses = [
            x.rate for x in terms if x.source == name and not _involves_others(model, name, x.rate)
        ]
        net = written_out(model, sp.Add(*gains) - sp.Add(*losses))
        return bool(model.ode.value(net.diff(sp.Symbol(name)).xreplace(empty)) < 0)

    return {(name, rate) for name, rate in growth if name not in hosts and dies_out(name)}


def _involves_others(model: Model, name: str, rate: sp.Expr | None) -> bool:
    used = set() if rate is None else symbols_in(written_out(model, rate))
    return bool(used & set(model.ode.states) - {sp.Symbol(name)})


def with_production_as_infection(model: Model) -> Model:
    """The model under the other convention, in which each virion is a new infection too."""
    rates = defaultdict(lambda: sp.S.Zero, inferred(model))
    for flow in production(model):
        rates[str(flow.target)] += flow.rate
    return model.replace(new_infections={name: to_text(rate) for name, rate in rates.items()})


def _order(rate: sp.Expr, infected: set[sp.Symbol]) -> int | None:
    """The degree of a plain product of infected compartments; None for any other form."""
    powers = [x.as_base_exp() for x in sp.Mul.make_args(rate) if symbols_in(x) & infected]
    if powers and all(base in infected and exp.is_Integer for base, exp in powers):
        return int(sum(exp for _, exp in powers))
    return None


def _is_birth(model: Model, flow: Flow) -> bool:
    parent = set(sp.Mul.make_args(flow.rate)) & set(model.ode.states)
    return parent == {sp.Symbol(flow.target)} or _is_shared(model, flow.rate)


def _is_shared(model: Model, rate: sp.Expr) -> bool:
    """Whether an uninfected compartment gets the rest of these births."""
    factors = {x for x in sp.Mul.make_args(rate) if not x.is_number}
    parent = factors & set(model.ode.states)
    return any(
        parent < factors & set(sp.Mul.make_args(other.rate))
        for other in matched_terms(model)
        if None in (other.source, other.target)
        and (other.source or other.target) not in model.infected
    )
