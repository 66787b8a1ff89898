"""A printed number, and a ranking of sensitivity indices."""

import itertools

from hivlib.audit.digits import Printed
from hivlib.audit.outcome import Outcome
from hivlib.audit.scope import Scope
from hivlib.display import plain
from hivlib.errors import InputError, require_known
from hivlib.model.syntax import normalise
from hivlib.tolerances import EQUAL

GAP = "..."  # in a ranking, for the parameters that it passes over


def number(scope: Scope) -> Outcome:
    if not isinstance(scope.claim["of"], str):
        raise InputError("a number is the value of one expression. Give of without brackets.")
    printed, value = Printed.read(scope.claim["number"]), scope.value(scope.claim["of"])
    if printed.matches(value):
        cut = "" if printed.is_rounding_of(value) else "The digits are cut short, not rounded."
        return Outcome(True, value, "numerical", cut)
    bare = printed.unpadded()
    if bare.is_rounding_of(value):
        reading = f"that it is rounded to {len(bare.digits)} digits, and then filled with zeros"
        return Outcome(True, value, "numerical", assumption=reading)
    gap = float(printed) - value
    share = f" ({plain(100 * abs(gap / value), 3)}% of it)" if value else ""
    return Outcome(
        False, value, "numerical", f"{printed} minus the computed value is {gap:+.4g}{share}."
    )


def ranking(scope: Scope) -> Outcome:
    """By the size of the index. Parameters that tie may stand in either order."""
    claim, known = scope.claim, scope.model.parameters
    order = [normalise(name) for name in claim["ranking"]]
    named = [require_known(name, known, "parameter") for name in order if name != GAP]
    if order.count(GAP) > 1 or len(set(named)) < len(named):
        raise InputError(f"name each parameter once, and use {GAP!r} once at most.")
    among = [require_known(normalise(name), known, "parameter") for name in claim.listed("among")]
    others = [name for name in among or (known if GAP in order else ()) if name not in named]
    sizes = {x: abs(scope.value(f"index({claim.get('of', 'R0')}, {x})")) for x in named + others}
    # A paper leaves out the parameters on which nothing depends.
    others = [name for name in others if among or sizes[name]]
    middle = sorted(others, key=lambda name: -sizes[name])
    place = order.index(GAP) if GAP in order else len(order)
    stated = [*named[:place], *middle, *named[place:]]
    if len(stated) < 2:
        raise InputError(f"there is nothing to compare. Add more parameters, or {GAP!r}.")
    holds = all(sizes[a] >= sizes[b] * (1 - EQUAL) for a, b in itertools.pairwise(stated))
    ranked = sorted(stated, key=lambda name: -float(f"{sizes[name]:.9g}"))
    found = ", ".join(f"`{name}` ({sizes[name]:.3g})" for name in ranked)
    return Outcome(holds, f"By size: {found}.", "numerical")
