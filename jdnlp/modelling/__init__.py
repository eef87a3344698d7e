"""The problem as its user states it.

It takes the CasADi expressions of one scenario and the data of all, and gives a `Problem`.
"""
