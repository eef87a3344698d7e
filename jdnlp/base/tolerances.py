"""The numerical tolerances and size limits of the solver."""

FEASIBILITY = 1e-6
"""An incumbent may miss a row by this much, times the row's largest summand where that exceeds 1. Integers are folded
into the constant first, so a big-M is no summand."""
POLISH = 1e-7
"""A point that misses a row by more than this is polished before it is judged."""
INTEGRALITY = 1e-6
"""A value this close to an integer counts as one."""
REDUCED_COST = 1e-7
"""On a variable with no bound, a reduced cost this small beside its summands counts as zero."""
INFEASIBILITY = 1e-9
"""A certificate of infeasibility must show at least this violation."""
CROSSING = 1e-5
"""The share of the cost's gross size by which solver tolerances may lift a bound past the incumbent."""
PROBABILITY = 1e-4
"""Probabilities that sum to 1 within this are rounded figures, and are scaled to sum to 1."""

MOST_SCENARIOS = 1_000_000
