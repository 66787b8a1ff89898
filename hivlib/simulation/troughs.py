"""Whether a run fell below what a solver resolves, and then had the time to come back."""

import numpy as np

from hivlib.model.compiled import Array
from hivlib.model.graph import paths
from hivlib.model.ode import ODE
from hivlib.tolerances import ROUND_OFF

DORMANT = 1e-12  # of the smallest start: a compartment this small acts on no other
HARMLESS = 1e-4  # of that level: an error that stays below it shows in no result
WHOLE_RANGE = 1500.0  # e-folds from the smallest float to the largest


def lost_trough(ode: ODE, p: Array, times: Array, states: Array, floors: Array) -> str | None:
    """What went wrong, if an error the size of a compartment's floor could have grown to matter.

    Dormant compartments obey linear equations, so such an error grows at the rate of the leading
    eigenvalue of their part of the Jacobian. `states` has a row for each of the `times`.
    """
    sizes = np.abs(states)
    filled = np.maximum.accumulate(sizes > 0, axis=0)
    fallen = filled & (sizes <= floors)
    fallen[times <= ROUND_OFF * times.max(initial=0)] = False  # empty compartments begin to fill
    if not fallen.any():
        return None
    level = DORMANT * states[0][states[0] > 0].min(initial=1.0)
    level = max(level, floors.max() / HARMLESS**2)
    first = np.argmax(fallen.any(axis=1))
    times, states, fallen = times[first:], states[first:], fallen[first:]
    dormant = (filled & (sizes < level))[first:]
    growth = np.zeros(len(times))
    for pattern in np.unique(dormant[dormant.any(axis=1)], axis=0):
        rows = np.all(dormant == pattern, axis=1)
        matrices = ode.jacobian(times[rows], states[rows].T.clip(0), p)[np.ix_(pattern, pattern)]
        matrices = np.where(np.isfinite(matrices), matrices, 0).transpose(2, 0, 1)
        spoiled = paths(np.abs(matrices).max(axis=0)) @ fallen.max(axis=0)[pattern]
        values = np.linalg.eigvals(matrices[:, spoiled][..., spoiled])
        growth[rows] = values.real.max(axis=1) if spoiled.any() else 0
    per_step = np.diff(times) * (growth[1:] + growth[:-1]) / 2
    folds = np.append(0, np.cumsum(per_step.clip(-WHOLE_RANGE, WHOLE_RANGE)))
    errors = np.where(fallen, np.log(floors), -np.inf).max(axis=1)  # as logarithms
    grown = folds + np.maximum.accumulate(errors - folds)
    too_large = np.flatnonzero(grown > np.log(HARMLESS * level))
    if not too_large.size:
        return None
    culprit = np.argmax(fallen[0])
    return (
        f"{ode.states[culprit]} falls below {floors[culprit]:.0e} at t = {times[0]:.4g}, a trough "
        "that is past the solver's tolerance. It can grow again afterwards, but the time of its "
        f"return cannot be computed. End the run before t = {times[max(too_large[0] - 1, 0)]:.4g}, "
        "or add a small inflow."
    )
