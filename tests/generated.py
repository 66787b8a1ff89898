"""Seeded random models of the usual families, and changes that must not affect their analysis."""

import re

import numpy as np

from hivlib import Model


def around(random, decades, **centres):
    """Each value within some decades of its centre."""
    return {
        k: float(f"{x * 10 ** random.uniform(-decades, decades):.4g}") for k, x in centres.items()
    }


def stages(random):
    """Staged progression with relapse. Its treatment saturates, which can turn it backward."""
    count = int(random.integers(2, 5))
    names = [f"I{k}" for k in range(count)]
    values = around(random, 0.7, L=20, mu=0.02, w=0.05, r=0.5, K=10)
    equations = {"S": "L - force*S - mu*S + r*I0/(1 + I0/K)"}
    for k, name in enumerate(names):
        values |= around(random, 0.7, **{f"b{k}": 0.2, f"g{k}": 0.2})
        inflow = f"g{k - 1}*I{k - 1}" if k else f"force*S - r*I0/(1 + I0/K) + w*{names[-1]}"
        equations[name] = f"{inflow} - (g{k} + mu)*{name}"
    equations[names[-1]] += f" - w*{names[-1]}"
    infectious = " + ".join(f"b{k}*I{k}" for k in range(count))
    definitions = {"force": f"({infectious})/({' + '.join(equations)})"}
    start = {"S": 900, "I0": 1}
    return Model(
        equations,
        values,
        names,
        definitions=definitions,
        initial=start,
        new_infections={"I0": "force*S"},
    )


def groups(random):
    """Closed groups of very different sizes, with waning immunity."""
    members = range(int(random.integers(2, 4)))
    equations, values, start, new = {}, {}, {}, {}
    for i in members:
        values |= around(
            random, 0.6, **{f"g{i}": 1, f"w{i}": 0.1}, **{f"b{i}{j}": 0.5 for j in members}
        )
        force = " + ".join(f"b{i}{j}*I{j}/(S{j} + I{j} + R{j})" for j in members)
        new[f"I{i}"] = f"({force})*S{i}"
        equations[f"S{i}"] = f"w{i}*R{i} - ({force})*S{i}"
        equations[f"I{i}"] = f"({force})*S{i} - g{i}*I{i}"
        equations[f"R{i}"] = f"g{i}*I{i} - w{i}*R{i}"
        start |= around(random, 2, **{f"S{i}": 1e4}) | {f"I{i}": 1}
    return Model(equations, values, list(new), initial=start, new_infections=new)


def strains(random):
    """Strains that compete, each able to take over hosts of the one before it."""
    count = int(random.integers(2, 4))
    values = around(random, 0.5, L=1, mu=0.1)
    new = {f"I{k}": f"b{k}*S*I{k}" for k in range(count)}
    equations = {"S": f"L - mu*S - {' - '.join(new.values())}"}
    for k in range(count):
        values |= around(random, 0.6, **{f"b{k}": 0.1, f"d{k}": 0.3, f"x{k}": 0.1})
        gained = f" + x{k}*I{k - 1}*I{k}" if k else ""
        lost = f" - x{k + 1}*I{k}*I{k + 1}" if k + 1 < count else ""
        equations[f"I{k}"] = f"b{k}*S*I{k} - (mu + d{k})*I{k}{gained}{lost}"
    start = {"S": 10} | dict.fromkeys(new, 0.01)
    return Model(equations, values, list(new), initial=start, new_infections=new)


def within_host(random):
    """Target cells, virus, and an immune response that a high load impairs."""
    values = around(
        random, 0.3, s=1e4, d=0.01, k=3e-7, a=0.7, n=100, c=13, m=1e-5, e=1, Kb=100, Kd=500
    )
    equations = {
        "T": "s - d*T - k*V*T",
        "Y": "k*V*T - a*Y - m*E*Y",
        "V": "n*a*Y - c*V",
        "E": "e + 0.3*Y/(Y + Kb)*E - 0.25*Y/(Y + Kd)*E - 0.1*E",
    }
    start = {"T": 1e6, "V": 1e-3, "E": 10}
    return Model(equations, values, ["Y", "V"], initial=start, new_infections={"Y": "k*V*T"})


def proportions(random):
    """Shares of a population in which disease deaths may outweigh births."""
    values = around(random, 0.7, L=0.03, b=0.5, q=0.1, g=0.2, r=0.05, x=0.5, w=0.02)
    equations = {
        "s": "L - force*s + w*h - dilution*s",
        "i": "force*s - (g + r + dilution)*i",
        "h": "r*i - (w + dilution)*h",
        "a": "g*i - (x + dilution)*a",
    }
    definitions = {"force": "b*i + q*h", "dilution": "L - x*a"}
    start = {"s": 0.9, "i": 0.1}
    new = {"i": "force*s"}
    return Model(
        equations,
        values,
        ["i", "h", "a"],
        definitions=definitions,
        initial=start,
        new_infections=new,
    )


FAMILIES = (stages, groups, strains, within_host, proportions)


def generate(family, seed):
    return family(np.random.default_rng(seed))


def rescaled(model, units, time):
    """The same model, with each compartment multiplied by its `units` and rates by `time`."""

    def inside(text):
        return re.sub(
            r"\w+", lambda x: f"({x[0]}/{units[x[0]]!r})" if x[0] in units else x[0], text
        )

    def rates(table):
        return {x: f"{time!r}*{units[x]!r}*({inside(f)})" for x, f in table.items()}

    return model.replace(
        equations=rates(model.equations),
        new_infections=rates(model.new_infections),
        definitions={name: inside(text) for name, text in model.definitions.items()},
        initial={x: value * units[x] for x, value in model.start.items()},
    )


def reordered(model, random):
    names = random.permutation(model.compartments).tolist()
    return model.replace(equations={name: model.equations[name] for name in names})
