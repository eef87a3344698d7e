"""Exact simplifications.

It takes a `Program`, and gives merged and scaled `Block`s of scenarios with the way back to the user's variables.
"""
