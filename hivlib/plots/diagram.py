"""The flow diagram: a row of boxes for each population, and an arrow for each flow."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import FancyArrowPatch, Rectangle

from hivlib.model.core import Model
from hivlib.model.flows import Flow, flows, populations
from hivlib.model.printing import to_latex
from hivlib.plots.style import PALETTE, colour, literal, symbol

HALF = 0.19  # of a box, where boxes stand 1 apart
LABELLED_UP_TO = 8  # boxes in a row


def flow_diagram(model: Model, ax: Axes | None = None) -> Axes:
    """Transfers run between boxes; entries and exits below. A leak is dashed and marked "?".

    A rate too long to fit is shown as #n, its row in `hivlib.flows(model)` counted from 1.
    """
    found, uninfected = flows(model), set(model.compartments) - set(model.infected)
    rows = [
        _in_order([model.compartments[i] for i in group], found, uninfected)
        for group in populations(model)
    ]
    alone = [row[0] for row in rows if len(row) == 1]
    rows = [row for row in [*(row for row in rows if len(row) > 1), alone] if row]
    width = max(map(len, rows))
    place = {name: (float(i), -1.9 * j) for j, row in enumerate(rows) for i, name in enumerate(row)}
    spans = [abs(place[f.source][0] - place[f.target][0]) for f in found if f.source and f.target]
    top = min(1.1, 0.3 + 0.19 * max([x for x in spans if x > 1], default=0))
    height = top + 0.85 + 1.9 * (len(rows) - 1)
    if ax is None:
        inches = min(1.8, 9 / (width + 0.3), 24 / height)
        ax = plt.figure(figsize=(inches * (width + 0.3), inches * height)).add_axes((0, 0, 1, 1))
    small = min(1, 5.5 / width, 4 / len(rows) ** 0.7)
    for name, (x, y) in place.items():
        shade = colour(model, name)
        corner, size = (x - HALF, y - HALF), 2 * HALF
        ax.add_patch(Rectangle(corner, size, size, facecolor=to_rgba(shade, 0.2), edgecolor=shade))
        words = literal(model.labels.get(name, "")) if len(model.labels.get(name, "")) < 15 else ""
        points = min(14, 70 / len(name)) * small
        ax.text(x, y + 0.04 * bool(words), symbol(name), ha="center", va="center", size=points)
        ax.text(
            x,
            y - 0.12,
            words,
            ha="center",
            va="center",
            size=min(7.5, 80 / (len(words) + 1)) * small,
        )
    pairs = {(flow.source, flow.target) for flow in found}
    for number, flow in enumerate(found, 1):
        text = _rate(flow, number) if width <= LABELLED_UP_TO else ""
        _arrow(ax, flow, place, (flow.target, flow.source) in pairs, text, 9.5 * small)
    ax.set(xlim=(-0.65, width - 0.35), ylim=(top - height, top), aspect="equal")
    ax.set_axis_off()
    return ax


def _in_order(names: list[str], found: list[Flow], uninfected: set[str]) -> list[str]:
    """Start where the uninfected are recruited, and follow the arrows."""
    links = [(f.source, f.target) for f in found if f.source in names and f.target in names]
    recruited = {f.target for f in found if f.source is None and f.target in uninfected}
    ordered: list[str] = []

    def waiting(name: str) -> tuple[bool, bool, int]:
        sources = [source for source, target in links if target == name]
        unreached = bool(ordered) and not set(sources) & set(ordered)
        return unreached, name not in recruited, sum(x not in ordered for x in sources)

    while len(ordered) < len(names):
        ordered.append(min((name for name in names if name not in ordered), key=waiting))
    return ordered


def _rate(flow: Flow, number: int) -> str:
    text = f"${to_latex(flow.rate)}$"
    try:
        fits = MathTextParser("path").parse(text, 72).width < (
            75 if flow.source and flow.target else 135
        )
    except ValueError:
        fits = False
    return (text if fits else f"#{number}") + " ?" * flow.leak


def _arrow(
    ax: Axes,
    flow: Flow,
    place: dict[str, tuple[float, float]],
    two_way: bool,
    text: str,
    size: float,
) -> None:
    bend, align = 0.0, "top"
    if flow.source and flow.target:
        (x0, y), (x1, _) = place[flow.source], place[flow.target]
        way = 1 if x1 > x0 else -1
        if abs(x1 - x0) == 1:
            y += 0.06 * way * two_way
            start, end = (x0 + way * HALF, y), (x1 - way * HALF, y)
            spot, align = ((x0 + x1) / 2, y + 0.03 * way), "bottom" if way > 0 else "top"
        else:
            rise = min(0.75, 0.17 * abs(x1 - x0)) - 0.13 * (way < 0)
            start, end = (x0 + 0.06, y + HALF), (x1 - 0.06, y + HALF)
            bend, spot, align = (
                -2 * rise / (end[0] - start[0]),
                ((x0 + x1) / 2, y + HALF + rise),
                "center",
            )
    else:
        x, y = place[str(flow.source or flow.target)]
        shift, drop = (0.3, 0.5) if flow.leak else (0.08, 0.38) if flow.source else (-0.3, 0.64)
        near, far = (
            (x + 0.5 * shift, y - HALF),
            (x + (shift if flow.source is None else 0.08 + 0.5 * flow.leak), y - drop),
        )
        start, end = (near, far) if flow.source else (far, near)
        spot = (far[0] + 0.08 * bool(flow.source), far[1] - 0.01)
    shade = PALETTE[1] if flow.leak else "#333333"
    style: dict[str, Any] = {"color": shade, "linestyle": "--" if flow.leak else "-"}
    curve = f"arc3,rad={bend}"
    ax.add_patch(
        FancyArrowPatch(
            start,
            end,
            arrowstyle="-|>",
            mutation_scale=11,
            connectionstyle=curve,
            shrinkA=0,
            shrinkB=0,
            **style,
        )
    )
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    ax.text(*spot, text, ha="center", va=align, size=size, color=shade, bbox=box)
