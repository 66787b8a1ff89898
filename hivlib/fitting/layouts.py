"""Find HIV prevalence and treatment coverage in a plain, long or one-column-per-year table."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hivlib.errors import InputError
from hivlib.fitting.sheets import Rows

SERIES = ("prevalence", "art_coverage")
HEADER_WITHIN = 40  # lines

_CODES = {"SH.DYN.AIDS.ZS": "prevalence", "SH.HIV.ARTC.ZS": "art_coverage"}
_ROLES = {
    "year": r"years?|time|date|yr|period",
    "country": r"country( name)?|entity|location|area",
    "code": r"(country )?code|iso ?3?( code)?|iso code|country iso3",
    "indicator code": r"(indicator|series) (code|id)",
    "indicator": r"(indicator|series|variable)( name)?",
    "value": r"(obs )?value( .*)?",
    "unit": r"units?",
}
_OTHER_MEASURE = (
    r"\b(n|number|count|lower|upper|low|high|lo|hi|min|max|se|ci|pmtct|pregnant|mother|"
    r"female|male|women|men|15 24|tb|tuberculosis|incidence|annotations?)\b"
)
_COVERAGE = r"\b(art|arv|antiretroviral|coverage|treatment|treated)\b"
_PREVALENCE = r"\b(prevalence|prev)\b|\bshare\b.*\bhiv\b"


@dataclass(frozen=True)
class Cell:
    """One value as written, with the heading that may tell its unit."""

    country: str
    code: str
    series: str
    heading: str
    year: str
    text: str
    place: str


def cells(rows: Rows, place: str, chosen: Mapping[str, str]) -> list[Cell] | None:
    """The cells of the two series; None if no line of `rows` is a header.

    `chosen` maps a series to the exact heading or indicator that holds it.
    """
    for line, header in enumerate(rows[:HEADER_WITHIN]):
        roles = _roles(header)
        years = {i: x[:4] for i, x in enumerate(header) if re.fullmatch(r"\d{4}(\.0| \[.*)?", x)}
        if ("year" in roles and sum(map(bool, header)) > 1) or len(years) > 1:
            body = [(n, row) for n, row in enumerate(rows, 1) if n > line + 1 and row != header]
            return list(_read(header, body, roles, years, place, chosen))
    return None


def words(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _roles(header: list[str]) -> dict[str, int]:
    return {
        role: i
        for i, name in reversed(list(enumerate(header)))
        for role, pattern in _ROLES.items()
        if re.fullmatch(pattern, words(name))
    }


def _series(names: list[str], chosen: Mapping[str, str]) -> str | None:
    """Which series a heading, or an indicator's code and name, stands for."""
    for series, heading in chosen.items():
        if words(heading) in map(words, names):
            return series
    label = words(" ".join(names))
    code = re.search(r"\b[A-Z]{2}(\.[A-Z0-9]+){2,}\b", " ".join(names).upper())
    if code:
        found = _CODES.get(code[0])
    elif re.search(_OTHER_MEASURE, label):
        found = None
    elif re.search(_COVERAGE, label):
        found = "art_coverage"
    else:
        found = "prevalence" if re.search(_PREVALENCE, label) else None
    return None if found in chosen else found


def _read(
    header: list[str],
    body: list[tuple[int, list[str]]],
    roles: dict[str, int],
    years: dict[int, str],
    place: str,
    chosen: Mapping[str, str],
) -> Iterator[Cell]:
    width = max(i for i, name in enumerate(header) if name) + 1
    is_long = (
        "year" in roles and "value" in roles and roles.keys() & {"indicator", "indicator code"}
    )
    columns = {
        i: _series([name], chosen) for i, name in enumerate(header) if i not in roles.values()
    }
    for line, row in body:
        if sum(map(bool, row)) < 2 or row[0].startswith("#"):  # a blank line, footnote or comment
            continue
        where, row = f"{place}line {line}", row + [""] * (width - len(row))
        if any(row[width:]):
            raise InputError(
                f"{where} has more cells than the header. If a comma is a decimal mark, put the "
                "number in quotes or separate the columns by semicolons."
            )
        field = {role: row[roles[role]] if role in roles else "" for role in _ROLES}
        names = [field["indicator code"], field["indicator"]]
        if is_long:
            heading = " ".join([*names, header[roles["value"]], field["unit"]])
            found = [(_series(names, chosen), heading, field["year"], field["value"])]
        elif "year" in roles:
            found = [
                (series, header[i], field["year"], row[i])
                for i, series in columns.items()
                if series
            ]
        else:
            names = names if any(names) else row[:1]
            series, heading = _series(names, chosen), " ".join([*names, field["unit"]])
            found = [(series, heading, year, row[i]) for i, year in years.items()]
        for series, heading, year, text in found:
            if series:
                yield Cell(
                    field["country"], field["code"], series, heading.strip(), year, text, where
                )
