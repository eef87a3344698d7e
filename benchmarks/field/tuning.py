"""Models whose first stage is a few coefficients, which stand inside every scenario's nonlinear terms."""

import casadi as ca
import numpy as np

import jdnlp

PLANTS = {
    "gain": (5, 1, 2, 1, 1, 2, 3, 4, 5, 1.5),
    "exposure": (0.5, 0.4, 0.3, 0.5, 0.8, 0.5, 0.4, 0.3, 0.7, 0.25),
    "lag": (0.5, 0.5, 0.3, 0.4, 0.7, 0.5, 0.5, 0.3, 0.4, 0.6),
    "target": (-1, 1, -2, 1.5, 2, -1.5, 1.5, 0, 1.5, 2),
    "upset": (-1, 1, 2, -2, -1, -0.5, 0.5, 2.5, -1.5, -1),
}
"""The ten scenarios of Cao and Zavala."""


def _earlier(series: ca.SX) -> ca.SX:
    """The values one step before, from rest."""
    return ca.vertcat(0, series[:-1])


def pid(count: int, steps: int = 20) -> jdnlp.Problem:
    """The gains of a PID controller for a nonlinear plant, by implicit Euler (Cao and Zavala, J. Glob. Optim. 2019)."""
    m, step, horizon = jdnlp.Model(), 15 / steps, steps - 1
    proportional, reset, derivative = ca.vertsplit(m.first_stage("gains", 3, lb=[-10, -100, -100], ub=[10, 100, 1000]))
    gain, exposure, lag, target, upset = map(m.parameter, PLANTS)
    state, control, integral = (
        m.second_stage(name, horizon, lb=-reach, ub=reach)
        for name, reach in {"state": 2.5, "control": 5, "integral": 75}.items()
    )
    rate = (state - _earlier(state)) / step
    m.subject_to(rate / lag + state**2 == gain * control + exposure * upset, name="plant")
    m.subject_to(integral == _earlier(integral) + step * (target - state), name="integral")
    m.subject_to(
        control == proportional * (target - _earlier(state)) + reset * integral + derivative * rate, name="law"
    )
    m.minimize(100 / steps * (10 * target**2 + 10 * ca.sumsqr(state - target) + 0.01 * ca.sumsqr(control)))

    more = np.random.default_rng(0).uniform([1, 0.2, 0.2, -2.3, -2.5], [5, 0.8, 0.8, 2.3, 2.5], (count, 5))
    return m.problem({name: np.r_[PLANTS[name], more[:, k]][:count] for k, name in enumerate(PLANTS)})


def estimation(count: int) -> jdnlp.Problem:
    """A fit of the lung's impedance at six frequencies, with errors in the variables.

    It is Esposito and Floudas's (GLOBALLib ex8_4_4), with scenarios after Cao and Zavala (J. Glob. Optim. 2019). The
    first three make the instance of NSPLIB, whose best known value is 0.3327.
    """
    m, frequency = jdnlp.Model(), 0.1570795 * np.arange(1, 7)
    in_all, in_each = np.array([1.5, 1.2, 1.1, -1, -0.5, -0.2, -0.1]), np.array([5.0, 3, 2, -5, -2])  # measurements
    fitted = m.first_stage("fitted", 7, lb=np.round(in_all - 1, 1), ub=np.round(in_all + 1, 1))
    theta = m.first_stage("theta", 5, lb=[0, 0, 1.1, 0, 0], ub=[1, 1, 1.3, 1, 1])
    local = m.second_stage("local", 5, lb=in_each - 1, ub=in_each + 1)

    tissue = ca.exp(-theta[2] * np.log(frequency))
    resistance, reactance = theta[0] + theta[1] * tissue, theta[3] * frequency - theta[4] * tissue
    m.subject_to([fitted[:3] == resistance[3:], fitted[3:] == reactance[2:]], name="high frequencies")
    m.subject_to(
        [local[:3] == resistance[:3] - m.parameter("offset"), local[3] == reactance[0]], name="low frequencies"
    )
    m.minimize(ca.sumsqr(ca.vertcat(fitted - in_all, local - in_each)))

    offsets = np.r_[0.05488135, 0.17151894, 0.26027634, np.random.default_rng(0).uniform(0, 0.3, count)]
    return m.problem({"offset": offsets[:count]})
