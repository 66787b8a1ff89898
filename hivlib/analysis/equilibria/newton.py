"""Newton's method on log(gain/loss), as a function of log(x), for a batch of starts.

In that form the equations are close to linear far from a root, and the same in all units. States
here are columns over the free compartments alone. `p` and the laws' `totals` have one column, or
one for each state.
"""

import numpy as np

from hivlib.analysis.equilibria.space import Space
from hivlib.model.compiled import Array
from hivlib.tolerances import EQUAL, NEARLY_EQUAL

MAX_ENTRIES = 500_000  # of the matrices in one batch
ITERATIONS = 50
MAX_STEP = 4.0  # e-folds
DAMPING = 1e-3  # of the residual, so that it fades as a root is reached
SETTLED = 4e-15  # gain and loss agree to round-off
STILL = 1e-11  # e-folds: a smaller step is round-off too


def settle(space: Space, starts: Array, p: Array, totals: Array) -> Array:
    """The root that each start reaches, or NaN. An empty compartment stays so unless it is fed."""
    roots, count = np.full(starts.shape, np.nan), starts.shape[1]
    p, totals = (np.broadcast_to(a, (len(a), count)) for a in (p, totals))
    for active in np.array_split(np.arange(count), starts.size * len(starts) // MAX_ENTRIES + 1):
        x = starts[:, active]
        for _ in range(ITERATIONS):
            if not x.size:
                break
            residuals, matrices, drained, fed = linearised(
                space, x, p[:, active], totals[:, active]
            )
            error = np.abs(residuals).max(axis=0)
            step = _least_squares(matrices, -np.nan_to_num(residuals.T, posinf=0, neginf=0))
            length = np.abs(step).max(axis=0)
            still = (length <= STILL) & ~np.any(drained | fed, axis=0)
            done = (error <= SETTLED) | (still & (error <= EQUAL))
            polished = x * np.exp(np.where(length < NEARLY_EQUAL, step, 0))
            roots[:, active[done]] = polished[:, done]
            x = x * np.exp(step * (MAX_STEP / np.maximum(length, MAX_STEP)))
            x = np.where(drained, 0, np.where(fed, space.sizes[space.free, None], x))
            going = np.isfinite(error) & ~done & ~still
            x, active = x[:, going], active[going]
    return roots


def linearised(
    space: Space, x: Array, p: Array, totals: Array
) -> tuple[Array, Array, Array, Array]:
    """The residuals and the matrices (batch axis first); which to empty; and which to fill."""
    free = space.free
    gain, loss, slopes = space.balance.imbalance(space.whole_states(x), p)
    gain, loss, slopes = gain[free], loss[free], slopes[np.ix_(free, free)]
    drained, fed = (gain == 0) & (loss > 0), (x == 0) & (gain > 0)
    slopes = np.where((x == 0)[:, None], np.eye(len(x))[..., None], slopes)
    # A law is a balance too: between its positive terms, and its negative ones with the total.
    more = space.laws.clip(0) @ x - totals.clip(max=0)
    less = totals.clip(0) - space.laws.clip(max=0) @ x
    weights = space.laws[..., None]
    with np.errstate(all="ignore"):
        shares = weights * x / np.where(weights > 0, more[:, None], less[:, None])
        gain, loss = np.vstack([gain, more]), np.vstack([loss, less])
        residuals = np.where((gain > 0) & (loss > 0), np.log(gain / loss), np.sign(gain - loss))
    matrices = np.concatenate([slopes, np.where(np.isfinite(shares), shares, 0)])
    return residuals, matrices.transpose(2, 0, 1), drained, fed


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
