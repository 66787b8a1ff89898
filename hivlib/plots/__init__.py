"""Figures in one style. Each drawing function takes an optional Axes and returns it."""

from hivlib.plots.charts import (
    bands,
    branches,
    indices,
    influence,
    r0_map,
    run,
    sweep,
    trajectories,
)
from hivlib.plots.diagram import flow_diagram
from hivlib.plots.sliders import explore
from hivlib.plots.style import PALETTE, colour, label, legend_below, panels, show

__all__ = [
    "PALETTE",
    "bands",
    "branches",
    "colour",
    "explore",
    "flow_diagram",
    "indices",
    "influence",
    "label",
    "legend_below",
    "panels",
    "r0_map",
    "run",
    "show",
    "sweep",
    "trajectories",
]
