"""The disease-free state: given, solved for, or set by the starting totals."""

from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from hivlib.analysis.stability import Equilibrium, is_stable, make_equilibrium
from hivlib.analysis.steady import Steady
from hivlib.errors import InputError, UndeterminedError
from hivlib.model.core import Model
from hivlib.model.expressions import symbols_in
from hivlib.model.flows import matched_terms, populations, written_out
from hivlib.model.numeric import Array

_ASK = 'Add a [disease_free] table to the model file, as in S = "1000".'


def disease_free(model: Model) -> Equilibrium:
    """The non-negative state without infection that is stable while infection is absent."""
    found = locate(model)
    infected, p = np.array(model._infected), model._p
    matrix = model._system.jacobian(0.0, found.x, p)
    if np.any(matrix[np.ix_(infected, found.steady.free)] != 0):
        whole = Steady(model, sorted([*infected, *found.steady.free]))
        matrix = whole.reduced_jacobian(found.x, p)
    else:
        uninfected = found.steady.reduced_jacobian(found.x, p)
        matrix = scipy.linalg.block_diag(matrix[np.ix_(infected, infected)], uninfected)
    return make_equilibrium(model, found.x, matrix, found.notes)


def moving(model: Model) -> list[int]:
    """The compartments that must come to rest in an equilibrium: all but the counters."""
    counters = set(model._system.counters) - set(model._infected)
    return [i for i in range(len(model.compartments)) if i not in counters]


class DiseaseFree:
    """The disease-free state `x` of a model, and how it moves with the parameters."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.steady = Steady(model, [i for i in moving(model) if i not in model._infected])
        self.notes: list[str] = []
        self.shares: list[tuple[list[int], list[int]]] = []
        self.x = self._given() if model.disease_free else self._solved()
        self._require_no_inflow()

    def anchor(self, p: Array) -> Array:
        """The state that sets conserved totals: each population's start, all susceptible."""
        if self.model.disease_free:
            return self.model._start(p, "disease_free")
        x = self.model._start(p)
        for members, susceptible in self.shares:
            sizes = x[susceptible] if len(susceptible) > 1 else np.ones_like(x[susceptible])
            total = x[members].sum(axis=0)
            x[members] = 0
            x[susceptible] = total * sizes / sizes.sum(axis=0)
        x[self.model._infected] = 0
        return x

    def at(self, p: Array) -> Array:
        """The state for each column of `p`, real or complex, by Newton's method from `x`."""
        anchor = self.anchor(p)
        if self.model.disease_free:
            return anchor
        x, free = self.x[:, None] + np.zeros_like(anchor), self.steady.free
        for _ in range(40):
            dx = self.steady.step(x, p, anchor)
            x[free] += dx
            if self.is_linear or not np.any(np.abs(dx) > 1e-13 * np.abs(x[free])):
                break
        return x

    def holds(self, x: Array, p: Array) -> Array:
        """Whether each column of `x` is a disease-free state, stable without infection."""
        solved = self.is_linear and not self.model.disease_free and not len(self.steady.laws)
        holds = np.all(x >= -1e-12 * x.max(axis=0), axis=0)
        holds &= is_stable(self.steady.reduced_jacobian(x, p))
        holds &= np.all(self.model._system.f(0.0, x, p)[self.model._infected] == 0, axis=0)
        return holds if solved else holds & self.steady.is_root(x, p)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the demography is linear, so that one Newton step solves it."""
        model, steady, random = self.model, self.steady, np.random.default_rng(0)
        x = np.zeros((len(model.compartments), 6))
        x[steady.free] = 10 ** (
            np.linspace(-10, 10, 6) + random.uniform(-1, 1, x[steady.free].shape)
        )
        p = np.where(model._p == 0, 0.37, model._p)  # a zero may hide a term that other values show
        slopes = steady.jacobian(x, p)
        return bool(np.allclose(slopes, slopes[..., :1], rtol=1e-13, atol=0))

    def _given(self) -> Array:
        model, x = self.model, self.anchor(self.model._p)
        for i in model._infected:
            if x[i]:
                raise InputError(f"[disease_free] {model.compartments[i]} is infected. Remove it.")
        if not self.steady.is_root(x, model._p, 1e-6):
            rates = model._system.f(0.0, x, model._p)
            worst = max(self.steady.free, key=lambda i: np.nan_to_num(abs(rates[i]), nan=np.inf))
            raise InputError(
                f"[disease_free] is not an equilibrium: there d{model.compartments[worst]}/dt = "
                f"{rates[worst]:.6g}. Correct it, or remove the table to have the state solved for."
            )
        return x

    def _solved(self) -> Array:
        model, steady = self.model, self.steady
        if len(steady.laws):
            self._share_out_totals()
        anchor = self.anchor(model._p)
        if not steady.free.size:
            return anchor
        random = np.random.default_rng(0)
        starts = np.repeat(anchor[:, None], 120, axis=1)
        spread = random.uniform(-1.5, 1.5, starts[steady.free, 1:].shape)
        starts[steady.free, 1:] = 10 ** (np.linspace(-10, 12, 119) + spread)
        if self.is_linear:
            starts = starts[:, [0, 55]]
        roots = steady.roots(starts, anchor)
        stable = [x for x in roots if is_stable(steady.reduced_jacobian(x[:, None], model._p))[0]]
        inhabited = [x for x in stable if x[steady.free].any()]
        if len(inhabited) > 1:
            listed = "; ".join(self._describe(x) for x in inhabited[:4])
            raise InputError(f"several disease-free states are stable ({listed}). {_ASK}")
        if not inhabited:
            fate = (
                "dies out" if stable else "has no stable size: it may grow without bound or vanish"
            )
            raise UndeterminedError(
                f"there is no disease-free equilibrium, since without infection the population "
                f"{fate}. For a growing or shrinking population, write the model in proportions."
            )
        return inhabited[0]

    def _share_out_totals(self) -> None:
        model, start = self.model, self.model._start(self.model._p)
        infected = {model._system.states[i] for i in model._infected}
        susceptible = {
            model.compartments.index(flow.source)
            for flow in matched_terms(model)
            if flow.source not in (None, *model.infected)
            and flow.target in model.infected
            and symbols_in(written_out(model, flow.rate)) & infected
        }
        conserved = set(self.steady.free[self.steady.laws.any(axis=0)].tolist())
        for members in populations(model):
            receivers = [i for i in members if i in susceptible]
            if receivers and (start[receivers].any() or len(receivers) == 1):
                self.shares.append((members, receivers))
        open_ones = conserved & susceptible if susceptible else conserved
        anchor = self.anchor(model._p)
        totals = np.abs(self.steady.laws) @ anchor[self.steady.free]
        for law, total in zip(self.steady.laws, totals, strict=True):
            involved = [i for i in self.steady.free[law != 0] if i in open_ones]
            if involved and total == 0:
                name = model.compartments[involved[0]]
                raise InputError(
                    f"the equations leave the disease-free value of {name} open, and [initial] "
                    f"gives it no population. {_ASK}"
                )
        if open_ones:
            self.notes.append(
                "The equations leave the disease-free state open (a closed population), so the "
                f"initial total was used, with everyone susceptible: {self._describe(anchor)}. "
                "A [disease_free] table sets another."
            )

    def _require_no_inflow(self) -> None:
        model = self.model
        rates = model._system.f(0.0, self.x, model._p)
        for i in model._infected:
            if rates[i] != 0:
                raise UndeterminedError(
                    f"there is no disease-free equilibrium: with nobody infected, "
                    f"d{model.compartments[i]}/dt = {rates[i]:.6g}. If infection is imported, set "
                    "that inflow to 0 to get R0; otherwise check the list of infected compartments."
                )

    def _describe(self, x: Array) -> str:
        names = self.model.compartments
        return ", ".join(f"{names[i]} = {x[i]:.10g}" for i in self.steady.free if x[i]) or "empty"


locate = lru_cache(maxsize=64)(DiseaseFree)
