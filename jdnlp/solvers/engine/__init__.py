"""The compiled engine: spatial branch and bound for small programs, whose bounds are certified.

`layout` turns a `Form` into the arrays that the `kernel` reads, `batch` runs the kernel on threads, and `builds` finds
the build for this processor. `solvers.engines` holds the contract that the engine shares with SCIP.
"""
