"""Readers of other tools' problems.

Each takes files or Pyomo models, and gives a `Problem`.
"""
