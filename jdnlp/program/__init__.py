"""The compiled problem.

It takes forms or the matrices c, H, A, B, and gives a `Problem`: a `Program` with the bounds that it implies.
"""
