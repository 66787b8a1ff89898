"""The internal interface to a model: what analyses and solvers use in place of its text."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from hivlib.errors import InputError, require_known
from hivlib.model.compiled import Array, Compiled
from hivlib.model.syntax import normalise
from hivlib.model.system import System


class ODE:
    """The equations dx/dt = f(t, x, p), with a model's values. Reach it as `model.ode`.

    A state x has a row per compartment, and p a row per parameter, in the model's order. Further
    axes are a batch. `system` holds what does not depend on the values, and is shared.
    """

    def __init__(
        self,
        system: System,
        values: Sequence[float],
        infected: Sequence[str],
        tables: Mapping[str, Mapping[str, str]],
    ) -> None:
        self.system = system
        self.states = system.states
        self.parameters = system.parameters
        self.rhs = system.rhs
        self.compiled = system.compiled
        self.p = np.array(values, float)
        self.p.flags.writeable = False
        self.tables = {name: system.column(name, entries) for name, entries in tables.items()}
        self._infected = [i for i, x in enumerate(self.states) if x.name in infected]

    @property
    def f(self) -> Compiled:
        return self.system.f

    @property
    def jacobian(self) -> Compiled:
        return self.system.jacobian

    @property
    def infected(self) -> list[int]:
        """The rows of the infected compartments."""
        if not self._infected:
            raise InputError(
                'no compartment is marked as infected. Add infected = ["I"] to a model file, or '
                f"pass --infected with some of: {', '.join(x.name for x in self.states)}."
            )
        return list(self._infected)

    def start(self, p: Array, table: str = "initial") -> Array:
        """The state that `table` gives."""
        return self.compiled(self.tables[table])(0.0, np.zeros(len(self.states)), p)

    def value(self, formula: sp.Expr, x: Array | None = None, p: Array | None = None) -> Array:
        """The value of a formula that is needed once, and so is not worth a place in the cache."""
        x = np.zeros(len(self.states)) if x is None else x
        p = self.p if p is None else p
        return Compiled([formula], self.states, self.parameters)(0.0, x, p)[0]

    def parameter_name(self, name: str) -> str:
        """A parameter's name as the model spells it."""
        spelled = normalise(name) if isinstance(name, str) else name
        if spelled in self.system.definitions:
            formula = self.system.definitions[spelled]
            raise InputError(
                f"{spelled} is defined as {formula}, so it cannot be set directly. Change the "
                "parameters in that formula instead."
            )
        return require_known(spelled, [symbol.name for symbol in self.parameters], "parameter")
