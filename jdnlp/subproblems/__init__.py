"""A function for each subproblem. One for scenarios takes a block and a budget, and gives arrays by scenario."""
