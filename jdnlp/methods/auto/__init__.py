"""`auto`, the default method: branch and bound over the first stage, with the subproblems that only it uses.

Each step takes a node of the tree, and gives a state with a better bound or design.
"""
