"""Textbook models, each with an R0 and a count of endemic equilibria known by hand."""

from math import sqrt
from pathlib import Path

import numpy as np

from hivlib import Model, load


def case(name):
    """A model from the literature, with its right answer at the top of its file."""
    return load(Path(__file__).parent / "cases" / f"{name}.toml")


def sir(size=1.0, **changes):
    return Model(
        {"S": "mu*N - b*S*I/N - mu*S", "I": "b*S*I/N - (g + mu)*I", "R": "g*I - mu*R"},
        {"N": size, "b": 3, "g": 1, "mu": 0.02},
        ["I"],
        initial={"S": "0.99*N", "I": "0.01*N"},
    ).replace(**changes)


def closed_sir(**changes):
    equations = {"S": "-b*S*I", "I": "b*S*I - g*I", "R": "g*I"}
    return Model(equations, {"b": 0.002, "g": 0.1}, ["I"], initial={"S": 999, "I": 1}).replace(
        **changes
    )


def risk_groups(count, stages=1):
    """Groups that mix through a full matrix, and their R0 from NumPy alone."""
    random = np.random.default_rng(count)
    mixing, exits = random.uniform(0.1, 1, (count, count)) / count, random.uniform(0.1, 0.3, count)
    groups, chain = range(count), range(stages)
    parameters = {f"b{i}_{j}": mixing[i, j] for i in groups for j in groups}
    parameters |= {f"g{i}": exits[i] for i in groups} | {"mu": 0.02, "L": 100}
    equations, definitions = {}, {}
    for i in groups:
        definitions[f"Y{i}"] = " + ".join(f"I{i}_{k}" for k in chain)
        definitions[f"f{i}"] = " + ".join(f"b{i}_{j}*Y{j}/(S{j} + Y{j})" for j in groups)
        equations[f"S{i}"] = f"L - f{i}*S{i} - mu*S{i}"
        for k in chain:
            inflow = f"g{i}*I{i}_{k - 1}" if k else f"f{i}*S{i}"
            equations[f"I{i}_{k}"] = f"{inflow} - (g{i} + mu)*I{i}_{k}"
    time = sum(exits**k / (exits + 0.02) ** (k + 1) for k in chain)
    infected = [name for name in equations if name[0] == "I"]
    model = Model(equations, parameters, infected, definitions=definitions)
    return model, max(abs(np.linalg.eigvals(mixing * time)))


def logistic(growth, **parameters):
    return Model(
        {"S": f"{growth} - b*S*I/(1 + a*S)", "I": "b*S*I/(1 + a*S) - d*I"},
        {"r": 1, "K": 2, "b": 1, "a": 1, "d": 0.5} | parameters,
        ["I"],
    )


HOST_VECTOR = Model(
    {
        "Sh": "Lh - a*b*Sh*Iv/Nh - mh*Sh",
        "Ih": "a*b*Sh*Iv/Nh - (g + mh)*Ih",
        "Rh": "g*Ih - mh*Rh",
        "Sv": "Lv - a*c*Sv*Ih/Nh - mv*Sv",
        "Ev": "a*c*Sv*Ih/Nh - (k + mv)*Ev",
        "Iv": "k*Ev - mv*Iv",
    },
    {"Lh": 40, "mh": 4e-5, "Lv": 5e5, "mv": 0.1, "a": 0.5, "b": 0.4, "c": 0.3, "g": 0.1, "k": 0.1},
    ["Ih", "Ev", "Iv"],
    definitions={"Nh": "Sh + Ih + Rh"},
)
TWO_STRAINS = Model(
    {"S": "1 - b1*S*I1 - b2*S*I2 - S", "I1": "b1*S*I1 - 2*I1", "I2": "b2*S*I2 - 3*I2"},
    {"b1": 6, "b2": 6},
    ["I1", "I2"],
)
CHOLERA = Model(
    {"S": "m - b*S*W/(K + W) - m*S", "I": "b*S*W/(K + W) - (g + m)*I", "W": "x*I - d*W"},
    {"m": 0.01, "b": 1, "K": 1e6, "g": 0.2, "x": 1e6, "d": 0.3},
    ["I", "W"],
)

ZOO = {  # name: model, R0, endemic equilibria
    "sir": (sir(), 3 / 1.02, 1),
    "tiny scale": (sir(1e-8), 3 / 1.02, 1),
    "huge scale": (sir(1e8), 3 / 1.02, 1),
    "below threshold": (sir().with_parameters(b=1), 1 / 1.02, 0),
    "barely above": (sir().with_parameters(b=1.02 * (1 + 1e-7)), 1 + 1e-7, 1),
    "counter": (sir(equations={**sir().equations, "C": "b*S*I/N"}), 3 / 1.02, 1),
    "closed, by its start": (closed_sir(), 20, 0),
    "closed, stated": (closed_sir(disease_free={"S": 500}), 10, 0),
    "closed with waning": (
        closed_sir(equations={"S": "0.3*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - 0.3*R"}),
        20,
        1,
    ),
    "births equal deaths": (
        Model(
            {"S": "m*N - b*S*I/N - m*S", "I": "b*S*I/N - (g + m)*I", "R": "g*I - m*R"},
            {"m": 0.02, "b": 3, "g": 1},
            ["I"],
            definitions={"N": "S + I + R"},
            initial={"S": 1e6, "I": 1},
        ),
        3 / 1.02,
        1,
    ),
    "crowding kills": (
        Model(
            {
                "S": "B*(S + I) - (m + k*(S + I))*S - b*S*I/(S + I)",
                "I": "b*S*I/(S + I) - (m + a + k*(S + I))*I",
            },
            {"B": 0.1, "m": 0.02, "k": 1e-8, "b": 0.4, "a": 0.1},
            ["I"],
        ),
        2,
        1,
    ),
    "susceptibles left out": (
        Model({"I": "b*(N - I - R)*I/N - I", "R": "I - w*R"}, {"b": 3, "w": 0.1, "N": 1000}, ["I"]),
        3,
        1,
    ),
    "one equation": (Model({"I": "b*(N - I)*I - g*I"}, {"b": 0.01, "N": 300, "g": 1}, ["I"]), 3, 1),
    "Ross-Macdonald": (
        Model(
            {"x": "m*a*y*(1 - x) - r*x", "y": "a*x*(1 - y) - u*y"},
            {"m": 4, "a": 0.3, "r": 0.05, "u": 0.2},
            ["x", "y"],
        ),
        6,
        1,
    ),
    "host and vector": (HOST_VECTOR, sqrt(0.5**2 * 0.4 * 0.3 * 5 * 0.5 / (0.10004 * 0.1)), 1),
    "vertical transmission": (
        Model(
            {
                "S": "m - b*I*S - p*m*E - q*m*I - m*S",
                "E": "b*I*S + p*m*E + q*m*I - (e + m)*E",
                "I": "e*E - (g + m)*I",
                "R": "g*I - m*R",
            },
            {"m": 0.1, "b": 2, "p": 0.2, "q": 0.3, "e": 1, "g": 0.5},
            ["E", "I"],
        ),
        0.02 / 1.1 + 2.03 / 1.1 / 0.6,
        1,
    ),
    "fast and slow progression": (
        Model(
            {
                "S": "1 - b*S*I - m*S",
                "L": "(1 - p)*b*S*I - (v + m)*L",
                "I": "p*b*S*I + v*L - (d + m)*I",
            },
            {"b": 0.02, "m": 0.02, "p": 0.1, "v": 0.005, "d": 0.1},
            ["L", "I"],
        ),
        (0.1 + 0.9 * 0.2) / 0.12,
        1,
    ),
    "saturating incidence": (
        Model(
            {"S": "1 - b*S*I/(1 + a*I^2) - S", "I": "b*S*I/(1 + a*I^2) - 2*I"},
            {"b": 5, "a": 9},
            ["I"],
        ),
        2.5,
        1,
    ),
    "quadratic incidence": (
        Model({"S": "1 - b*S*I^p - S", "I": "b*S*I^p - I"}, {"b": 5, "p": 2}, ["I"]),
        0,
        2,
    ),
    "limited treatment": (
        Model(
            {"S": "1 - 2*S*I - 0.1*S", "I": "2*S*I - I - min(r*I, c)"}, {"r": 29, "c": 0.1}, ["I"]
        ),
        20 / 30,
        2,
    ),
    "logistic": (logistic("r*S*(1 - S/K)"), 4 / 3, 1),
    "Allee effect": (logistic("r*S*(S/0.2 - 1)*(1 - S/K)"), 4 / 3, 1),
    "within a host": (
        Model(
            {"T": "s - d*T - k*T*V", "I": "k*T*V - e*I", "V": "n*e*I - c*V"},
            {"s": 1e4, "d": 0.01, "k": 2.4e-8, "e": 1, "n": 3000, "c": 23},
            ["I", "V"],
        ),
        2.4e-2 * 3000 / 23,
        1,
    ),
    "shedding": (CHOLERA.replace(new_infections={"I": "b*S*W/(K + W)"}), 1 / 0.21 / 0.3, 1),
    "co-infection": (
        Model(
            {
                "S": "1 - (l1 + l2)*S - m*S + g*I2",
                "I1": "l1*S - 2*l2*I1 - (m + d)*I1 + g*C",
                "I2": "l2*S - l1*I2 - (m + g)*I2",
                "C": "2*l2*I1 + l1*I2 - (m + d + g)*C",
            },
            {"b1": 0.3, "b2": 2, "m": 0.02, "g": 1, "d": 0.1},
            ["I1", "I2", "C"],
            definitions={"N": "S + I1 + I2 + C", "l1": "b1*(I1 + C)/N", "l2": "b2*(I2 + C)/N"},
        ),
        2.5,
        3,
    ),
    "two strains": (TWO_STRAINS, 3, 2),
    "three risk groups": (*risk_groups(3), 1),
    "twelve compartments": (*risk_groups(4, 2), 1),
}
