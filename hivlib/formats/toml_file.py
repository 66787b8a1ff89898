"""The model file: TOML whose keys are the arguments of `Model`."""

import dataclasses
from typing import Any

import tomli_w

from hivlib.errors import InputError, require_known
from hivlib.formats.text import parse_toml
from hivlib.model.core import Model
from hivlib.model.parameter import Parameter

FORMAT = 1
# What a paper prints. `hivlib claims` reads these tables, and the model does without them.
CLAIM_TABLES = ("printed", "claims", "findings", "confirmed", "notation", "settings")


def from_toml(text: str) -> Model:
    """The model that the text of a model file describes."""
    table = parse_toml(text)
    version = table.pop("format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"format = {version!r}, but this hivlib reads format {FORMAT}. Upgrade it."
        )
    for key in table:
        require_known(key, [*(x.name for x in dataclasses.fields(Model)), *CLAIM_TABLES], "key")
    table = {key: value for key, value in table.items() if key not in CLAIM_TABLES}
    for section in ("equations", "parameters", "definitions", "new_infections", "initial"):
        for key in ("infected", "bifurcation_parameter", "printed_r0"):
            entry = table[section].get(key) if isinstance(table.get(section), dict) else None
            if isinstance(entry, list) or (entry and key != "infected"):
                raise InputError(f"{key} stands inside [{section}]. Move it above the first table.")
    return Model(**{"equations": {}, **table})


def to_toml(model: Model) -> str:
    """The text of a model file that reads back as `model`."""
    table = {"format": FORMAT} | {key: x for key, x in model.arguments().items() if x}
    table["parameters"] = {name: _entry(parameter) for name, parameter in model.parameters.items()}
    return tomli_w.dumps(table)


def _entry(parameter: Parameter) -> Any:
    stated = {
        field.name: getattr(parameter, field.name)
        for field in dataclasses.fields(parameter)
        if getattr(parameter, field.name) != field.default
    }
    return stated if len(stated) > 1 else parameter.value
