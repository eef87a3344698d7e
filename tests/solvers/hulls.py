"""Disjunctions of nonlinear equalities, as Pyomo's hull states them."""

import numpy as np
import pyomo.environ as pe
from pyomo.gdp import Disjunction

import jdnlp


def reactors(seed, epsilon=1e-4):
    """Two nonlinear modes or none, through Pyomo's hull. Also gives the expected profit of each size on a grid."""
    rng = np.random.default_rng(seed)
    demands, gain, scale = (
        rng.uniform(1, 8, 3).round(1).tolist(),
        round(rng.uniform(1.5, 2.5), 1),
        round(rng.uniform(4, 7), 1),
    )

    def scenario(k):
        m = pe.ConcreteModel()
        m.size, m.feed = pe.Var(bounds=(0, 20)), pe.Var(bounds=(0, 20))
        m.made, m.fee = pe.Var(bounds=(0, 10)), pe.Var(bounds=(0, 5))
        m.cap, m.sell = pe.Constraint(expr=m.feed <= m.size), pe.Constraint(expr=m.made <= demands[k])
        m.mode = Disjunction(
            expr=[
                [m.made == gain * pe.log(1 + m.feed), m.fee == 1],
                [m.made == pe.exp(m.feed / scale) - 1, m.fee == 0.5],
                [m.made == 0, m.feed == 0, m.fee == 0],
            ]
        )
        m.profit = pe.Objective(expr=3 * m.made - 0.3 * m.feed - m.fee - m.size**0.6, sense=pe.maximize)
        pe.TransformationFactory("gdp.hull").apply_to(m, EPS=epsilon)
        return m

    x = np.linspace(0, 20, 400_001)
    modes = [(gain * np.log1p(x), 1), (np.expm1(x / scale), 0.5)]
    gains = [np.max([np.where(y <= d, 3 * y - 0.3 * x - fee, 0) for y, fee in modes], axis=0) for d in demands]
    profit = np.maximum.accumulate(np.maximum(gains, 0), axis=1).mean(axis=0) - x**0.6
    return jdnlp.from_pyomo(scenario, range(3), first_stage=["size"]), profit
