"""The compiled part of the engine, as typed Python. It is read as Python, and run only as C.

`setup.py` joins these files into one module for Cython's pure Python mode, so that calls between them are inlined.
There `int`, `float` and `bool` are C's types, a `Final` constant is a literal, a class is an extension type, and every
function outside a class runs without the GIL. Arithmetic is IEEE's: 1 / 0 is ∞, log(-1) is NaN, and nothing raises.

    rounding, memory     outward rounding; arrays
    curves, pairs        the table of operations: functions of one argument, and of two
    scenario             one instance of a form, and the box that is being worked on
    propagation          interval propagation through rows and terms (HC4)
    simplex, duality     a dense dual simplex on the unit cube; the bounds that its multipliers prove
    hulls                the rows of a box's linear relaxation
    points               feasible points by Newton steps, and the slope of the cost in x0
    branching, search    where to split a box; spatial branch and bound
    affine, descent      affine arithmetic where equalities fix the recourse; branch and bound on x0 alone
    entry                what Python calls
"""
