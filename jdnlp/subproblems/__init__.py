"""The subproblems that several methods use.

One for scenarios takes a block, and gives arrays by scenario.
"""
