"""The non-negative roots of f(x) = 0 in a state space.

Newton's method is applied to log(gain/loss) as a function of log(x). In that form the equations
are close to linear far from a root, and the same in all units. A logarithm cannot reach zero, so
each face of the orthant that solutions can stay on is searched by itself.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hivlib.analysis.equilibria.space import Space
from hivlib.model.compiled import Array
from hivlib.tolerances import EQUAL, NEARLY_EQUAL, ROUND_OFF

STARTS = 12  # on a face, for each compartment that it holds
MAX_STARTS = 100  # on a face
SPREADS = (1.0, 2.0, 4.0, 8.0)  # e-folds by which starts scatter around the natural sizes
MAX_FACES = 128
MAX_ENTRIES = 500_000  # of the matrices in one batch
ITERATIONS = 50
MAX_STEP = 4.0  # e-folds
SETTLED = 4e-15  # gain and loss agree to round-off
DAMPING = 1e-3  # of the residual, so that it fades as a root is reached
STILL = 1e-11  # e-folds: a smaller step is round-off too
FADED = 10.0  # e-folds: a root that still holds after such a move is only the limit of a face
FEW_HITS = 3  # if a root is reached this rarely, another may not have been reached at all
MORE = 8  # times the starts, in a thorough search


@dataclass(frozen=True)
class Roots:
    """`complete` is false if there were too many faces to search them all."""

    states: list[Array]
    complete: bool


def find_roots(space: Space, anchor: Array, thorough: bool = False) -> Roots:
    """The roots at which the laws have the same totals as at `anchor`."""
    totals = tuple((space.laws @ anchor[space.free]).tolist())
    usual = tuple((anchor[space.free] > 0).tolist())
    faces = _faces(space, (False,) * len(usual))
    if len(faces) > MAX_FACES:  # then keep to the populations that the anchor has
        faces = _faces(space, usual)
    return Roots(_search(space, totals, faces, thorough), len(faces) <= MAX_FACES)


@lru_cache(maxsize=64)
def _faces(space: Space, least: tuple[bool, ...]) -> tuple[tuple[bool, ...], ...]:
    """The sets of compartments that hold `least`, and from which nothing flows to another."""
    size = len(space.free)
    found = {(True,) * size: None}
    seeds = np.array([least], bool).T
    while seeds.size and len(found) <= MAX_FACES:
        new = [
            x for x in dict.fromkeys(map(tuple, _filled(space, seeds).T.tolist())) if x not in found
        ]
        new = new[: MAX_FACES + 1 - len(found)]
        found |= dict.fromkeys(new)
        larger = np.array(new, bool).reshape(-1, 1, size) | np.eye(size, dtype=bool)
        seeds = larger.reshape(-1, size).T
    return tuple(found | {tuple((~space.infected).tolist()): None})


def _filled(space: Space, present: Array) -> Array:
    """The compartments that are occupied in the end, if those in `present` are at first."""
    while True:
        x = np.zeros((len(space.sizes), present.shape[1]))
        x[space.free] = space.sizes[space.free, None] * present
        fed = space.balance.flows(x, space.ode.p)[0][space.free] > 0
        if not np.any(fed & ~present):
            return present
        present = present | fed


@lru_cache(maxsize=64)
def _search(
    space: Space, totals: tuple[float, ...], faces: tuple[tuple[bool, ...], ...], thorough: bool
) -> list[Array]:
    if not space.free.size:
        return [np.zeros(len(space.sizes))]
    newton = _Newton(space, np.array(totals))
    reached = newton.converge(_starts(space, np.array(faces), MORE if thorough else 1))
    if thorough:
        earlier = _search(space, totals, faces, False)
        reached = np.column_stack([reached, *(x[space.free] for x in earlier)])
    roots, hits = newton.distinct(reached)
    if not thorough and np.any((hits < FEW_HITS) & roots.any(axis=0)):
        more = newton.converge(_starts(space, np.array(faces), MORE))
        roots = newton.distinct(np.hstack([roots, more]))[0]
    twins = newton.converge(newton.beside(roots[:, :MAX_FACES]))
    return list(newton.whole(newton.distinct(np.hstack([roots, twins]))[0]).T)


def _starts(space: Space, faces: Array, effort: int) -> Array:
    random = np.random.default_rng(effort)
    counts = effort * (STARTS * faces.sum(axis=1)).clip(1, MAX_STARTS)
    present = np.repeat(faces, counts, axis=0).T
    spread = random.choice(SPREADS, present.shape[1])
    folds = spread * random.normal(size=present.shape)
    folds[space.infected] += spread * random.normal(size=len(spread))  # they rise and fall together
    return space.sizes[space.free, None] * np.exp(folds) * present


class _Newton:
    """Its states are columns over the free compartments alone."""

    def __init__(self, space: Space, totals: Array) -> None:
        self.space, self.totals = space, totals[:, None]
        self.sizes = space.sizes[space.free, None]

    def whole(self, x: Array) -> Array:
        states = np.zeros((len(self.space.sizes), x.shape[1]))
        states[self.space.free] = x
        return states

    def linearised(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The residuals and the matrices (batch axis first); which to empty; and which to fill."""
        space, free = self.space, self.space.free
        gain, loss, slopes = space.balance.imbalance(self.whole(x), space.ode.p)
        gain, loss, slopes = gain[free], loss[free], slopes[np.ix_(free, free)]
        drained, fed = (gain == 0) & (loss > 0), (x == 0) & (gain > 0)
        slopes = np.where((x == 0)[:, None], np.eye(len(x))[..., None], slopes)
        # A law is a balance too: between its positive terms, and its negative ones with the total.
        more = space.laws.clip(0) @ x - self.totals.clip(max=0)
        less = self.totals.clip(0) - space.laws.clip(max=0) @ x
        weights = space.laws[..., None]
        with np.errstate(all="ignore"):
            shares = weights * x / np.where(weights > 0, more[:, None], less[:, None])
            gain, loss = np.vstack([gain, more]), np.vstack([loss, less])
            residuals = np.where((gain > 0) & (loss > 0), np.log(gain / loss), np.sign(gain - loss))
        matrices = np.concatenate([slopes, np.where(np.isfinite(shares), shares, 0)])
        return residuals, matrices.transpose(2, 0, 1), drained, fed

    def converge(self, starts: Array) -> Array:
        """The roots that are reached from `starts`, with repeats."""
        batches = starts.size * len(starts) // MAX_ENTRIES + 1
        return np.hstack(
            [self._converge(x.copy()) for x in np.array_split(starts, batches, axis=1)]
        )

    def distinct(self, roots: Array) -> tuple[Array, Array]:
        """Each isolated root once, and how often it occurs."""
        roots, hits = _merged(roots, np.ones(roots.shape[1]), np.full(roots.shape[1], NEARLY_EQUAL))
        softness, direction = self._softest(roots)
        is_limit, allowed = np.zeros(roots.shape[1], bool), 2 * self._error(roots) + ROUND_OFF
        for sign in (-1, 1):
            moved = roots * np.exp(sign * FADED * np.abs(direction))
            is_limit |= (self._error(moved) < allowed) & (softness < EQUAL)
        blur = (NEARLY_EQUAL + 10 * SETTLED / softness.clip(SETTLED)).clip(max=0.1)
        return _merged(roots[:, ~is_limit], hits[~is_limit], blur[~is_limit])

    def beside(self, roots: Array) -> Array:
        """Starts on both sides of each root, along the direction in which its twin would lie."""
        distances = np.outer([-1, 1], np.geomspace(3 * NEARLY_EQUAL, 3, 7)).ravel()
        moves = self._softest(roots)[1][..., None] * distances
        return (roots[..., None] * np.exp(moves)).reshape(len(roots), -1)

    def _error(self, x: Array) -> Array:
        return np.abs(self.linearised(x)[0]).max(axis=0)

    def _softest(self, roots: Array) -> tuple[Array, Array]:
        """How little the residuals change in the direction that changes them least; and that."""
        _, lengths, directions = np.linalg.svd(self.linearised(roots)[1])
        softest = directions[:, -1].T
        return lengths[:, -1], softest / np.abs(softest).max(axis=0)

    def _converge(self, x: Array) -> Array:
        roots = [x[:, :0]]
        for _ in range(ITERATIONS):
            if not x.size:
                break
            residuals, matrices, drained, fed = self.linearised(x)
            error = np.abs(residuals).max(axis=0)
            step = _least_squares(matrices, -np.nan_to_num(residuals.T, posinf=0, neginf=0))
            length = np.abs(step).max(axis=0)
            still = (length <= STILL) & ~np.any(drained | fed, axis=0)
            done = (error <= SETTLED) | (still & (error <= EQUAL))
            polished = x * np.exp(np.where(length < NEARLY_EQUAL, step, 0))
            roots.append(polished[:, done])
            x = x * np.exp(step * (MAX_STEP / np.maximum(length, MAX_STEP)))
            x = np.where(drained, 0, np.where(fed, self.sizes, x))
            x = x[:, np.isfinite(error) & ~done & ~still]
        return np.hstack(roots)


def _least_squares(matrices: Array, right: Array) -> Array:
    """Solve a batch of systems (batch axis first), in which the laws make some rows redundant.

    A little damping keeps the step from running off along a continuum of roots.
    """
    size = matrices.shape[2]
    damping = DAMPING * np.abs(right).max(axis=1) + SETTLED
    extra = damping[:, None, None] * np.eye(size, size + 1)
    augmented = np.hstack([np.dstack([matrices, right]), extra])
    triangle = np.asarray(np.linalg.qr(augmented, mode="r"))[:, :size]
    return np.linalg.solve(triangle[..., :size], triangle[..., size:])[..., 0].T


def _merged(roots: Array, hits: Array, blur: Array) -> tuple[Array, Array]:
    """Roots that agree to within their relative `blur` are one."""
    left, kept, counts = np.ones(len(hits), bool), [], []
    while left.any():
        first = np.argmax(left)
        root = roots[:, first, None]
        same = left & np.all(np.abs(roots - root) <= blur[first] * root, axis=0)
        kept.append(first)
        counts.append(hits[same].sum())
        left &= ~same
    return roots[:, kept], np.array(counts)
