"""Small two-stage models as text: switches, guards on data, ties, labels, alternatives, CVaR and designs.

The first stage is x in [0, 3], a whole n in [0, 2], and a binary `size` for each unit. The recourse is w in [0, 3], a
whole k in [0, 2], and y and `fee`, which one of some modes determines.

Thresholds are exact in floating point, and few, so that terms, scenarios, bounds and designs often meet at one. The
ties that docs/piecewise.md leaves to the solve are not drawn: each quantity has thresholds on a lattice of its own.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

ROUTES = "Model", "big-M", "Opti", "hull", "Model"
UNITS = "chp", "boiler", "pump"
SCENARIOS = "mild", "cold", "warm"
FIRST, SECOND = {"x": (0, 3), "n": (0, 2)}, {"w": (0, 3), "k": (0, 2), "y": (-30, 30), "fee": (0, 2)}
INTEGERS = "n", "k"

# In a template, V is x or w, T a threshold, C a comparison, and A a number. The data are d, gain, on, least and tenth.
TIES = (
    "where(x C T, A, 0)", "where(x C d, gain, 0)", "where(x C d, gain * x, A)", "where(2 * x C 2 * d, A, gain)",
    "where(d - x C 0, gain, 0)", "where(x + n C d + 0.125, gain, 0)", "where(2.5 * n + 1.5 * k C 4, A, 0)",
    "where(0.5 * n + 0.75 * k C d, gain, 0)", "where(n C d, w, x)", "where(x == d, gain, 0)", "gain * sign(x - d)",
)  # fmt: skip
SWITCHES = (
    "where(w C T, w**2 / 3, A)", "where(w C d, gain, w)", "where(V >= 1, log(V), V - 1)",
    "where(V C T, where(k C 1, A, gain), V)", "table(V, [0, 1, 2.5, 3], [A, A, A, A])", "abs(V - d)", "sign(w - d)",
    "where(both(x C T, w C d), gain, 0)", "where(n * k C 2, A, 0)", "where(x + w C T + 0.0625, A, 0)",
)  # fmt: skip
GUARDS = (
    "where(on > 0, sqrt(V - least), 0)", "times(on, log(V - least + 0.75))", "where(on > 0, w / on, A)",
    "times(on, sqrt(x + w - least))", "where(on > 0, 1 / (V + 3 * on - 2), V)", "times(on, where(V C T, A, 0))",
    "where(on > 0, asin((V - least) / 3), 0)", "where(on > 0, where(x C d, sqrt(V + 1 - least), 0), gain)",
)  # fmt: skip
ROUNDING = (
    "floor(V)", "ceil(V)", "gain * floor(2 * V)", "gain * ceil(x - d)", "floor(V / 1.5)", "ceil(0.5 * n + 0.75 * k)",
    "floor(w + d)", "asin(V / 3)", "acos(V / 2 - 0.75)", "atan2(w - d, x + 1)", "atan2(w - d, -1 - n)",
    "atan2(k - 1, n - 1)", "atan2(w, x + 1 - on)", "atan2(k - 1, x - d)", "atan2(w - 1, x - 2)",
)  # fmt: skip
ALONE = (
    "where(x + n C 3, A, 0)", "where(x + n C 2 * d, gain, 0)", "where(x + k C 2 * d, A, 0)",
    "where(w + 1.5 * k C 3, gain, 0)", "floor(x + k / 2)", "gain * ceil(w / 1.5 - n)",
)  # fmt: skip
"""Sums whose thresholds are where a variable is at a bound. They would meet those of other terms, and so come alone."""
SMOOTH = "(V - d) ** 2", "x * w / 3", "sqrt(V + k)", "gain * n * w / 2"
CURVES = "A * w**2 + d", "exp(w / 2) - gain", "A * log(w + 1)", "gain * w * x / 2", "A * w", "d / (w + 1)", "A"
NOT_IN_PYOMO = "atan2", "both"


class Mode(NamedTuple):
    """An alternative: w is between two ends, y is on a curve, and the fee is a number."""

    low: float
    high: float
    curve: str
    fee: float


@dataclass(frozen=True)
class Case:
    seed: int
    route: str
    objective: str
    sense: int
    rows: list[str]
    """Each is at most 0."""
    modes: list[Mode]
    data: dict[str, dict[str, float]]
    """By scenario and parameter."""
    costs: dict[str, dict[str, float]]
    """By scenario and unit. `dot(cost, size)` pairs them with the sizes."""
    probabilities: dict[str, float]
    risk: tuple[float, float] | None
    design: dict[str, object]
    """What `evaluate` is given. It may leave out variables. If it has none, the case is solved."""

    def uses(self, name: str) -> bool:
        formulas = self.objective, *self.rows, *(mode.curve for mode in self.modes)
        return any(re.search(rf"\b{name}\b", formula) for formula in formulas)

    @property
    def first(self) -> list[str]:
        return [*FIRST, *["size"] * self.uses("size")]

    @property
    def second(self) -> list[str]:
        return [name for name in SECOND if self.uses(name)]


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _number(rng, most=2.0) -> float:
    return round(float(rng.choice([-1, 1]) * rng.uniform(0.2, most)), 2)


def _filled(rng, template: str) -> str:
    variable = _pick(rng, "xxw")
    draws = {
        "V": lambda: variable,
        "T": lambda: _pick(rng, (0, 1, 1, 1.5, 2, 2, 3)),
        "C": lambda: _pick(rng, ("<", "<=", ">", ">=")),
        "A": lambda: _number(rng),
    }
    return re.sub(r"\b[VTCA]\b", lambda found: str(draws[found[0]]()), template)


def _terms(rng, count: int, in_pyomo: bool) -> str:
    kinds = [_pick(rng, (TIES, TIES, SWITCHES, SWITCHES, GUARDS, GUARDS, ROUNDING, SMOOTH)) for _ in range(count)]
    known = [[t for t in kind if not (in_pyomo and any(name in t for name in NOT_IN_PYOMO))] for kind in kinds]
    return " + ".join(f"{_number(rng)} * ({_filled(rng, _pick(rng, templates))})" for templates in known)


def _modes(rng) -> list[Mode]:
    ends = _pick(
        rng, ([(0, 1.1), (1.6, 3)], [(0, 2.1), (0.6, 3)], [(0, 0.6), (1.1, 3)], [(0, 0.6), (0.6, 2.1), (2.6, 3)])
    )
    return [Mode(*some, _filled(rng, _pick(rng, CURVES)), round(rng.uniform(0, 2), 2)) for some in ends]


def _data(rng, on: int) -> dict[str, float]:
    """Where `on` is 0, `least` leaves the guarded terms no value."""
    least = _pick(rng, (0, 0, 0.5)) if on else 9
    return {"d": _pick(rng, (1, 1, 1.5, 2)), "gain": _number(rng, 3), "on": on, "least": least, "tenth": 0.1}


def _design(rng, first: list[str]) -> dict[str, object]:
    sizes = {str(unit): int(rng.integers(2)) for unit in rng.permutation(UNITS)}
    whole = {"x": _pick(rng, (0, 0.75, 1, 1, 1.125, 1.5, 2, 2, 3)), "n": int(rng.integers(3)), "size": sizes}
    kept = first if rng.random() < 0.5 else rng.permutation(first)[: rng.integers(1, len(first))]
    return {str(name): whole[name] for name in kept} if rng.random() < 0.5 else {}


def case_of(seed: int) -> Case:
    rng, route = np.random.default_rng(seed), ROUTES[seed % len(ROUTES)]
    in_pyomo, has_units = route in ("big-M", "hull"), rng.random() < 0.4
    modes = _modes(rng) if in_pyomo or rng.random() < 0.3 else []
    linear = [f"{_number(rng, 1)} * {name}" for name in ("x", "n", "w", "k")]
    linear += [f"{_number(rng, 1)} * y", "fee"] * bool(modes) + ["dot(cost, size)"] * has_units
    is_alone = rng.random() < 0.1
    terms = (
        f"{_number(rng)} * {_filled(rng, _pick(rng, ALONE))}" if is_alone else _terms(rng, rng.integers(1, 4), in_pyomo)
    )
    objective = " + ".join([terms, *linear])
    chances = {
        "w - x - 0.5 * n - 0.3": 0.6,
        "d - w - k - 0.4": 0.3,
        f"{_terms(rng, 1, in_pyomo)} + 0.7 * k - 0.9 * n - {rng.uniform(0, 2):.5f}": 0.3 * (not is_alone),
        "on * (w - 2.9) + tenth + 0.2 - 0.3": 0.15,  # in floating point, 0.1 + 0.2 is above 0.3
        "tenth + 0.2 - 0.3": 0.1 * (route != "Opti"),
        "n - size['chp'] - size['pump']": 0.5 * has_units,
    }
    rows = [row for row, chance in chances.items() if rng.random() < chance]
    names = SCENARIOS[: _pick(rng, (2, 2, 3))]
    data = {name: _data(rng, on) for name, on in zip(names, [1, 0, int(rng.integers(2))], strict=False)}
    weights = rng.integers(1, 9, len(names)).astype(float)
    weights[1] *= rng.random() > 0.1
    costs = {name: {unit: _number(rng) for unit in UNITS} for name in names}
    is_averse = not in_pyomo and rng.random() < 0.4
    risk = (_pick(rng, (0.3, 0.5, 0.9)), _pick(rng, (0.5, 1.0))) if is_averse else None
    probabilities = dict(zip(names, (weights / weights.sum()).tolist(), strict=True))
    design = _design(rng, [*FIRST, *["size"] * has_units])
    return Case(seed, route, objective, _pick(rng, (1, 1, -1)), rows, modes, data, costs, probabilities, risk, design)
