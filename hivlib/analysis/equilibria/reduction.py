"""The model's own state space, worked out once for every analysis of its equilibria.

Three things make it smaller than the set of all non-negative states:

- A *counter*, on which no other rate depends, never has to come to rest.
- A *conserved total* keeps its value from any state.
- *Proportions* keep their sum only when it is right, and states with another sum mean nothing.
"""

from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from hivlib.analysis.equilibria.search import find_roots
from hivlib.analysis.equilibria.sizes import natural_sizes
from hivlib.analysis.equilibria.space import Space, echelon
from hivlib.errors import UndeterminedError
from hivlib.model.compiled import Array, nudged
from hivlib.model.core import Model
from hivlib.model.expressions import TIME, symbols_in
from hivlib.model.flows import matched_terms
from hivlib.tolerances import EQUAL, NEARLY_EQUAL, ROUND_OFF

DECADES = 8  # around the natural sizes, so that even a tiny flow is the largest somewhere


class Reduction:
    """`whole` is the state space. `uninfected` is its part without infection.

    `uninfected` has only the conserved totals as laws, since its equations can then follow a
    parameter that sets the sum of the proportions. `uninfected_shares` has those sums too.
    """

    def __init__(self, model: Model) -> None:
        ode = model.ode
        if not ode.system.autonomous:
            raise UndeterminedError(_why_varying(model))
        self.model = model
        self.counters = [i for i in ode.system.counters if i not in ode.infected]
        moving = [i for i in range(len(ode.states)) if i not in self.counters]
        sizes = natural_sizes(ode)
        self.conserving = _conserving(model, moving, sizes)
        self.uninfected = _conserving(model, [i for i in moving if i not in ode.infected], sizes)

    @property
    def has_disease_free_continuum(self) -> bool:
        """Whether some total is conserved only without infection, as in a model without births."""
        return len(self.uninfected.laws) > len(self.conserving.laws)

    @cached_property
    def whole(self) -> Space:
        return self._with_shares(self.conserving)

    @cached_property
    def uninfected_shares(self) -> Space:
        return self._with_shares(self.uninfected)

    @cached_property
    def shares(self) -> list[tuple[Array, float]]:
        """For each population in proportions, the weights of all compartments, and their sum."""
        found: list[tuple[Array, float]] = []
        for x in self._some_equilibria():
            for weights in _invariant_planes(self.conserving, x):
                is_new = not any(weights @ other for other, _ in found)
                total = float(weights @ x)
                if is_new and _is_simplex(self.conserving, weights, total):
                    found.append((weights, total))
        return found

    @cached_property
    def head_count(self) -> Array:
        """What one unit of each compartment adds to its population: 1, unless a law differs."""
        sizes = self.conserving.sizes
        laws = _conserving(self.model, list(range(len(sizes))), sizes).laws
        weights = np.ones(len(sizes))
        for law in laws[(laws.min(axis=1, initial=0) == 0)]:
            weights[law > 0] = [float(f"{w:.10g}") for w in law[law > 0]]  # so that equals cancel
        return weights

    @property
    def notes(self) -> list[str]:
        """How the space differs from what a reader may expect."""
        names, notes = self.model.compartments, []
        if len(self.conserving.laws):
            notes.append("A total is conserved: stability is for perturbations that keep it.")
        for weights, total in self.shares:
            if not np.isclose(total, 1) or set(weights) - {0, 1}:
                shares = ", ".join(np.array(names)[weights > 0])
                notes.append(
                    f"{shares} are taken as proportions: their sum is fixed, and states with any "
                    "other sum are ignored."
                )
        if self.counters:
            counters = ", ".join(names[i] for i in self.counters)
            notes.append(f"No endemic value is given for {counters}: no other rate depends on it.")
        return notes

    def has_right_sums(self, x: Array) -> bool:
        return all(np.isclose(w @ x, total, NEARLY_EQUAL, 0) for w, total in self.shares)

    def with_right_sums(self, x: Array) -> Array:
        """The states `x`, with each population in proportions spread evenly over its classes."""
        x = x.copy()
        for weights, total in self.shares:
            members = weights > 0
            x[members] = (total / members.sum() / weights[members])[:, None]
        return x

    def _with_shares(self, space: Space) -> Space:
        laws = np.vstack([space.laws, *(weights[space.free] for weights, _ in self.shares)])
        return Space(self.model, space.free.tolist(), space.sizes, laws) if self.shares else space

    def _some_equilibria(self) -> list[Array]:
        """The sum of the proportions is read off at an equilibrium. Any one will do."""
        ode = self.model.ode
        if self.model.disease_free:
            return [ode.start(ode.p, "disease_free")]
        start = ode.start(ode.p)
        roots = find_roots(self.uninfected, start).states
        roots = [x for x in roots if x.any() and self.conserving.is_root(x, ode.p)]
        return roots or [x for x in find_roots(self.conserving, start).states if x.any()]


reduction_of = lru_cache(maxsize=64)(Reduction)


def _conserving(model: Model, free: list[int], sizes: Array) -> Space:
    """The space of `free`, with each w for which w·f = 0 at every state as a law."""
    plain = Space(model, free, sizes, np.zeros((0, len(free))))
    x = plain.random_states(6 * len(free) + 20, DECADES)
    laws = _annihilated(plain, np.eye(len(free)), x, ROUND_OFF)
    if not len(laws):
        return plain
    space = Space(model, free, sizes, laws)
    if not balanced_parameters(space):
        return space
    # When such a parameter moves, it is the births that must give way for the total to be kept.
    born = {flow.target for flow in matched_terms(model) if flow.source is None}
    return Space(model, free, sizes, laws, [i for i in free if model.compartments[i] in born])


def balanced_parameters(space: Space) -> list[str]:
    """Those on whose values a law depends, such as equal birth and death rates."""
    ode, x = space.ode, space.random_states(1, 0)
    if not len(space.laws) or not len(ode.p):
        return []
    changes = ode.f(0.0, x, nudged(ode.p))[space.free].imag
    is_felt = np.abs(space.laws @ changes) > NEARLY_EQUAL * np.abs(space.laws) @ np.abs(changes)
    is_sum = np.all((space.laws == 0) | (space.laws == 1), axis=1)  # other weights are rates
    return [ode.parameters[i].name for i in np.flatnonzero(is_felt[is_sum].any(axis=0))]


def _annihilated(space: Space, weights: Array, x: Array, tolerance: float) -> Array:
    """The combinations w of the rows of `weights` for which w·f is zero at all the states `x`."""
    ode, free = space.ode, space.free
    with np.errstate(all="ignore"):
        rates = weights @ ode.f(0.0, x, ode.p)[free].real
        noise = np.abs(weights) @ space.balance.gross(x, ode.p)[free]
        usable = np.isfinite(rates + noise).all(axis=0) & noise.any(axis=0)
    if not usable.any():
        return weights if np.isfinite(noise).any() else weights[:0]
    rates, noise = rates[:, usable], noise[:, usable]
    typical = np.median(noise, axis=1, keepdims=True)
    typical = np.where(typical > 0, typical, noise.max(axis=1, keepdims=True))
    typical[typical == 0] = 1
    scaled = rates / typical / (noise / typical).max(axis=0)
    directions, lengths, _ = np.linalg.svd(scaled)
    return (directions[:, np.sum(lengths > tolerance) :] / typical).T @ weights


def _invariant_planes(space: Space, rest: Array) -> list[Array]:
    """Candidates for a plane through the equilibrium `rest` that no solution leaves.

    Its normal is a left eigenvector of the Jacobian there. Of an eigenspace, keep those normals
    along which f vanishes when the state moves in directions that all of them leave open.
    """
    free, sizes = space.free, space.sizes[space.free]
    matrix = space.full_jacobian(rest, space.ode.p) * sizes / sizes[:, None]
    if not np.isfinite(matrix).all():
        return []
    random, planes = np.random.default_rng(0), []
    values = np.sort(np.linalg.eigvals(matrix).real)
    for value in values[np.diff(values, prepend=-np.inf) > EQUAL * np.abs(values)]:
        left, lengths, _ = np.linalg.svd(matrix - value * np.eye(len(free)))
        normals = left[:, lengths <= ROUND_OFF * np.abs(matrix).max()].T
        count = 0
        while len(normals) not in (0, count):
            count = len(normals)
            moves = random.normal(size=(len(free), count + 10))
            moves -= np.linalg.pinv(normals) @ normals @ moves
            x = rest[:, None] + np.zeros(moves.shape[1], complex)  # a negative size may have a root
            x[free] += 0.3 * sizes[:, None] * moves
            normals = _annihilated(space, normals / sizes, x, EQUAL) * sizes
        for law in echelon(normals / sizes, sizes, np.ones(len(free)))[0]:
            planes.append(np.zeros(len(rest)))
            planes[-1][free] = law
    return planes


def _is_simplex(space: Space, weights: Array, total: float) -> bool:
    """Whether w·x = total is kept, and is the only place where the model has a meaning.

    A population of counts can keep a fixed size too, as when dN/dt = Λ - μN or at an Allee
    threshold. But it nears or leaves that size at a constant rate, which is a true eigenvalue. For
    proportions that rate depends on the shares. If the empty state is an equilibrium as well, as it
    is for counts, the sum must also be 1 or that of the start.
    """
    members = weights > 0
    if weights.min() < 0 or members.sum() < 2 or not total > 0:
        return False
    x, p = space.random_states(12, 0), space.ode.p
    x[members] *= total / (weights @ x)
    net, gross = weights @ space.ode.f(0.0, x, p), weights @ space.balance.gross(x, p)
    if not np.all(np.abs(net) <= EQUAL * gross):
        return False
    outwards = x * members[:, None] / total
    pull = -np.einsum("i,ijb,jb->b", weights, space.ode.jacobian(0.0, x, p), outwards)
    noise = EQUAL * gross.max() / total
    start = weights @ space.ode.start(p)
    is_one = np.isclose(total, 1, EQUAL, 0) and np.all(weights[members] == 1)
    starts_there = np.isclose(start, total, NEARLY_EQUAL, 0)
    if np.ptp(pull) <= noise:
        return bool(pull.max() < -noise and is_one and (starts_there or not start))
    has_inflow = weights @ space.ode.f.limit(x * ~members[:, None], p)[:, 0] > 0
    return bool(has_inflow or is_one or starts_there)


def _why_varying(model: Model) -> str:
    waves = (wave for f in model.ode.rhs for wave in f.atoms(sp.sin, sp.cos))
    if any(TIME in symbols_in(wave) for wave in waves):
        return (
            "a rate is seasonal, so there are no equilibria and no R0 of the usual kind. The "
            "threshold of a periodic model is not its R0 at any one time, and hivlib does not "
            "compute it. Use simulate to see whether infection persists."
        )
    return (
        "the rates vary with time t, so there are no equilibria and no R0. --at-time T, or "
        "model.at_time(T), analyses the rates as they stand at one time. That provides no "
        "threshold for this model: the frozen R0 does not tell whether infection persists when "
        "the rates vary."
    )
