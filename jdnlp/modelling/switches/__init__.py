"""Restates piecewise functions and logic exactly, as rows in added variables.

`reading` finds them in a model's function and leaves a `Draft`, `limits` derives the bounds of what they hold, and
`rows` writes them out.
"""
