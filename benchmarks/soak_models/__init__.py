"""States small random models in every way that jdnlp takes, and holds each answer against enumeration.

    python -m benchmarks.soak_models                # seeds 0 to 1999
    python -m benchmarks.soak_models 340 341        # one seed again

A model is a few formulas, which `cases` draws. `routes` writes them as a Model, an Opti or Pyomo models, and
`enumeration` works them out in NumPy, with no solver and nothing of jdnlp's. Half are solved, and half evaluated at a
whole or a partial design. A solve may end open. An invalid bound, a false status, a point that is infeasible or has
another value than the reported one, a warning, a refusal or a crash is a fault.
"""
