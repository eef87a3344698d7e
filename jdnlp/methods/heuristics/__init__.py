"""Primal heuristics. Each takes a `Context` and gives points, and none proves anything or changes a state.

Most design for a `Sample` of the scenarios. `methods.starting` carries such a design to all of them, and offers it.
"""
