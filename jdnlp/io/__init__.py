"""Readers of other tools' problems.

Each takes files, and gives a `Problem`.
"""
