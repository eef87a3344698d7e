"""Restates piecewise functions and logic exactly, as rows in added variables.

`reading` finds them in the `tape` of a model and leaves a `Draft`, `limits` derives the bounds of what they hold, and
`rows` writes them out. `ranged` states floor, ceil and atan2 once those bounds are known.
"""
