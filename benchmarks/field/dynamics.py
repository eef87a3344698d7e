"""A fit and a tuning by single shooting, so that each scenario is one deeply nested expression. Both are made up."""

from collections.abc import Callable

import casadi as ca
import numpy as np

import jdnlp


def _runge_kutta(slope: Callable[[ca.SX, ca.SX], ca.SX], dt: float, states: int, parameters: int) -> ca.Function:
    x, p = ca.SX.sym("x", states), ca.SX.sym("p", parameters)
    k1 = slope(x, p)
    k2 = slope(x + dt / 2 * k1, p)
    k3 = slope(x + dt / 2 * k2, p)
    return ca.Function("step", [x, p], [x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + dt * k3, p))])


def _reactions(x: ca.SX, k: ca.SX) -> ca.SX:
    return ca.vertcat(-k[0] * x[0] ** 2, k[0] * x[0] ** 2 - k[1] * x[1])


def _rates(theta: ca.SX | ca.DM, kelvin: ca.SX | float) -> ca.SX | ca.DM:
    return ca.exp(theta[:2] - theta[2:] * (350 / kelvin - 1) * 10)


def kinetics(count: int) -> jdnlp.Problem:
    """Arrhenius constants of 2A → B → C, fitted to `count` batches of ten samples."""
    m, path, noise = jdnlp.Model(), _runge_kutta(_reactions, 0.2, 2, 2).mapaccum(10), 0.02
    theta = m.first_stage("theta", 4, lb=[-1.5, -2, 0.5, 0.5], ub=[1, 0.5, 2.5, 2.5])
    charge = m.second_stage("charge", lb=0.9, ub=1.1)
    fitted = path(ca.vertcat(charge, 0), _rates(theta, m.parameter("kelvin")))
    m.minimize((ca.sumsqr(fitted - m.parameter("seen", (2, 10))) + (charge - 1) ** 2) / noise**2)

    rng, true = np.random.default_rng(0), ca.DM([0.2, -0.7, 1.2, 1.6])
    kelvins = rng.uniform(335, 365, count)
    seen = [
        np.array(path([1 + noise * rng.normal(), 0], _rates(true, kelvin))) + noise * rng.normal(size=(2, 10))
        for kelvin in kelvins
    ]
    return m.problem({"kelvin": kelvins, "seen": np.array(seen)})


def valve_tuning(count: int) -> jdnlp.Problem:
    """PI gains for an uncertain second-order plant whose valve saturates. There is no recourse."""
    m = jdnlp.Model()
    gains, gain, lag = m.first_stage("gains", 2, lb=[0.1, 0.01], ub=[5, 2]), m.parameter("gain"), m.parameter("lag")
    step = _runge_kutta(lambda x, p: ca.vertcat((p[1] * p[0] - x[0]) / p[2], x[0] - x[1]), 0.5, 2, 3)
    x, integral, cost = ca.DM([0, 0]), 0, 0
    for _ in range(30):
        error = 1 - x[1]
        integral += 0.5 * error
        valve = ca.fmin(ca.fmax(gains[0] * error + gains[1] * integral, 0), 2)
        x = step(x, ca.vertcat(valve, gain, lag))
        cost += 0.5 * (error**2 + 0.05 * (valve - 1 / gain) ** 2)
    m.minimize(cost)

    rng = np.random.default_rng(1)
    return m.problem({"gain": rng.uniform(0.8, 1.5, count), "lag": rng.uniform(2, 4, count)})
