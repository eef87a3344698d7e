"""Questions that take more solves.

It takes problems and designs, and gives results and intervals.
"""
