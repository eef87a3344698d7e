"""Convex relaxations of CasADi expressions: factorable forms, interval bounds and polyhedral hulls.

>>> import casadi as ca
>>> x = ca.SX.sym("x", 2)
>>> form, empty = propagate(factorize(x, [x[0] * x[1] >= 2], lb=0, ub=4))
>>> form.lb.round(6).tolist()
[[0.5, 0.5, 2.0]]
>>> hull(form).rows.count
5
"""

from relaxations.convexity import classify
from relaxations.definitions import complete
from relaxations.form import Form, FormError, Rows, Terms
from relaxations.hulls import hull
from relaxations.operations import OPERATIONS
from relaxations.propagation import propagate
from relaxations.reading import factorize
from relaxations.rlt import rlt_rows

__all__ = [
    "OPERATIONS",
    "Form",
    "FormError",
    "Rows",
    "Terms",
    "classify",
    "complete",
    "factorize",
    "hull",
    "propagate",
    "rlt_rows",
]
