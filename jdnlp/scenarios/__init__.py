"""Scenario data.

It takes arrays, files and distributions, and gives a `ScenarioTable` of numbers and probabilities.
"""
