"""Checks of Sule et al. (2015): those it shares with Usman et al. (2016), and its own."""

import sympy as sp

from hivlib.papers.ledger import Ledger
from hivlib.papers.usman import check_shared


def check(ledger: Ledger) -> None:
    check_shared(ledger)
    model = ledger.model
    susceptible, first, second, _ = model.ode.states
    infection = model.rhs[1]
    ledger.formula("lambda_2", sp.diff(infection, susceptible, second) * second)
    ledger.formula("birth_rate", sp.diff(infection, second).subs({susceptible: 0, first: 0}))
