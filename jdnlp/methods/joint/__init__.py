"""`jd1` and `jd2`, the joint decomposition of Ogbe and Li, with the subproblems that only they use.

Each subproblem takes blocks and gives bounds, cuts or columns. The steps compose them into states.
"""
