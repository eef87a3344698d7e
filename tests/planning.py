"""Small planning models whose answers are known, for the tests of risk, analysis and results."""

import casadi as ca
import numpy as np

import jdnlp


def farmer(risk=None, sense=-1):
    """Birge and Louveaux, Introduction to Stochastic Programming, section 1.1. Purchases have no upper bound."""
    m = jdnlp.Model()
    acres = m.first_stage("acres", 3, lb=0)
    bought, sold = m.second_stage("bought", 2, lb=0), m.second_stage("sold", 4, lb=0, ub=[np.inf, np.inf, 6000, np.inf])
    crop = m.parameter("weather") * np.array([2.5, 3, 20]) * acres
    m.subject_to(ca.sum1(acres) <= 500, "land")
    m.subject_to(crop[:2] + bought - sold[:2] >= np.array([200, 240]), "feed")
    m.subject_to(sold[2] + sold[3] <= crop[2], "beets")
    profit = ca.dot(ca.DM([170, 150, 36, 10]), sold) - ca.dot(
        ca.DM([150, 230, 260, 238, 210]), ca.vertcat(acres, bought)
    )
    m.maximize(profit, risk=risk) if sense < 0 else m.minimize(-profit, risk=risk)
    return m.problem({"weather": [1.2, 1.0, 0.8]})


def stock(demands, probabilities=None, risk=None, sense=1, money=1.0, most=np.inf):
    """Stock costs 1, a shortage 4 and a surplus 0.5. `most` bounds both of these."""
    m = jdnlp.Model()
    size = m.first_stage("size", lb=0, ub=100)
    short, spare = m.second_stage("short", lb=0, ub=most), m.second_stage("spare", lb=0, ub=most)
    m.subject_to(size + short - spare == m.parameter("demand"), "balance")
    cost = money * (size + 4 * short + 0.5 * spare - 30)
    m.minimize(cost, risk=risk) if sense > 0 else m.maximize(-cost, risk=risk)
    return m.problem({"demand": demands}, probabilities)


def stock_costs(size, demands):
    excess = size - np.asarray(demands, float)
    return size + np.maximum(-4 * excess, 0.5 * excess) - 30


def measure(costs, probabilities, risk):
    """A CVaR from its definition: pour the worst outcomes into a tail until it is full."""
    order, p = np.argsort(-costs), np.asarray(probabilities)
    tail = np.diff(np.minimum(np.r_[0, np.cumsum(p[order])], 1 - risk.alpha))
    return (1 - risk.weight) * p @ costs + risk.weight * tail @ costs[order] / (1 - risk.alpha)


def covering(demands, most=100, names=None):
    """The size must cover every demand."""
    m = jdnlp.Model()
    size, made = m.first_stage("size", lb=0, ub=most), m.second_stage("made", lb=0)
    m.subject_to(made <= size, "capacity")
    m.subject_to(made >= m.parameter("demand"), "demand")
    m.minimize(size + made)
    return m.problem({"demand": demands} if names is None else jdnlp.ScenarioTable({"demand": demands}, None, names))


def in_matrices(demands):
    """min x0 + 3 E[short] with x0 + short ≥ demand, where scenario k has k idle variables in y."""
    X = jdnlp.Set(2, lb=0, ub=[10, np.inf])
    scenarios = [
        jdnlp.Scenario(
            np.array([1, 3]) / len(demands),
            [[1, 0]],
            [[-1, -1]],
            np.zeros((1, k + 1)),
            X,
            jdnlp.Set(k + 1, lb=1, ub=1),
            b=[-d],
        )
        for k, d in enumerate(demands)
    ]
    return jdnlp.Problem(jdnlp.Set(1, lb=0, ub=10), scenarios)
