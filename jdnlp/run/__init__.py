"""The loop around a method: the clock, progress, checkpoints, Ctrl-C and the verdict.

It takes a `Problem` and options, and gives a `Result`.
"""
