"""Endemic equilibria, by Newton's method from many starts on many scales."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from hivlib.analysis.disease_free import locate, moving
from hivlib.analysis.stability import Equilibrium, make_equilibrium
from hivlib.analysis.steady import Steady
from hivlib.errors import InputError, UndeterminedError
from hivlib.model.core import Model
from hivlib.model.flows import populations
from hivlib.model.numeric import Array

STARTS = 240


def endemic_equilibria(model: Model) -> list[Equilibrium]:
    """Every feasible equilibrium with infection that the search finds, by rising total infected."""
    steady = Steady(model, moving(model))
    roots, notes = endemic_roots(steady), []
    if len(steady.laws):
        notes.append("A total is conserved: stability is for perturbations that keep it.")
    counters = [i for i in range(len(model.compartments)) if i not in steady.free]
    if counters:
        names = ", ".join(model.compartments[i] for i in counters)
        notes.append(f"No endemic value is given for {names}: no other rate depends on it.")
    flat = [np.linalg.cond(steady.relative_jacobian(x)) > 1e13 for x in roots]
    if sum(flat) > 3:
        roots = [x for i, x in enumerate(roots) if not flat[i] or i == flat.index(True)]
        notes.append("The endemic equilibria form a continuum; one member of it is listed.")
    found = []
    for x in roots:
        matrix = steady.reduced_jacobian(x, model._p)
        x[counters] = np.nan
        found.append(make_equilibrium(model, x, matrix, notes))
    return found


def endemic_roots(steady: Steady) -> list[Array]:
    model, infected = steady.model, steady.model._infected
    anchor = anchor_of(model, model._p[:, None])[:, 0]
    if len(steady.laws) and not anchor.any():
        raise InputError("the population is closed but has no size. Add [initial] values.")
    roots = steady.roots(_starts(steady, anchor), anchor, infected)
    size = max(anchor.max(), 1e-8)
    # Right at R0 = 1 the iteration creeps towards the disease-free state.
    roots = [x for x in roots if x[infected].sum() > 1e-18 * size and not _is_threshold(steady, x)]
    for members in _shares(model):
        roots = [x for x in roots if abs(x[members].sum() - 1) < 1e-6]
    return sorted(roots, key=lambda x: x[infected].sum())


def anchor_of(model: Model, p: Array) -> Array:
    """The disease-free state, which sets scales and conserved totals; failing that, the start."""
    try:
        return locate(model).at(p)
    except UndeterminedError:
        return model._start(p)


def _is_threshold(steady: Steady, x: Array) -> bool:
    tiny = x[steady.model._infected].sum() < 1e-12 * x.max()
    return bool(tiny and np.linalg.cond(steady.relative_jacobian(x)) > 1e12)


def _starts(steady: Steady, anchor: Array) -> Array:
    model, random = steady.model, np.random.default_rng(0)
    size = np.maximum(anchor, model._start(model._p))
    scale = np.ones(len(size))
    for members in populations(model):
        scale[members] = size[members].max() or size.max() or 1.0
    exponents = random.uniform(-2, 0.3, (len(scale), STARTS))
    exponents[model._infected] += random.uniform(-5, 0, STARTS) * random.integers(0, 2, STARTS)
    exponents[:, : STARTS // 4] += random.uniform(-8, 8, STARTS // 4)
    starts = scale[:, None] * 10**exponents
    # Some starts leave out whole strains, to reach equilibria on the boundary.
    links = model._system.jacobian(0.0, np.where(anchor > 0, anchor, 0), model._p)
    count, strain = connected_components(
        links[np.ix_(model._infected, model._infected)] != 0, connection="strong"
    )
    absent = (random.random((count, STARTS)) < 0.5)[strain] & (np.arange(STARTS) % 3 == 0)
    starts[model._infected] *= np.where(absent, 1e-40, 1)
    starts[np.setdiff1d(np.arange(len(scale)), steady.free)] = 0
    return starts


def _shares(model: Model) -> list[list[int]]:
    """Populations written as proportions: a sum of 1 stays 1, and other sums mean nothing."""
    random, found = np.random.default_rng(0), []
    groups, anchor = populations(model), anchor_of(model, model._p[:, None])[:, 0]
    for members in {*map(tuple, groups), tuple(moving(model))}:
        rows = list(members)
        x = random.uniform(0.1, 1, (len(model.compartments), 5))
        x[rows] /= x[rows].sum(axis=0)
        f = model._system.f(0.0, x, model._p)[rows]
        stays = np.all(np.abs(f.sum(axis=0)) <= 1e-12 * np.abs(f).sum(axis=0))
        if stays and abs(anchor[rows].sum() - 1) < 1e-9:
            found.append(rows)
    return found
