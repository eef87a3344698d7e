"""The solution methods, and what they share.

A method takes a `State` and a `Context` that holds the presolved problem, and yields better states.
"""
