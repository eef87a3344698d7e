"""Each scenario's pool of columns: points whose covers name the polytopes that the master mixes."""

from typing import NamedTuple

import numpy as np

from jdnlp.methods.auto.polytopes import column_cover
from jdnlp.presolve.blocks import Prepared
from relaxations.form import Array

SAME = 1e-7
"""Covers that agree to this are one column."""
USED = 1e-4
"""The least weight in the master that keeps a column fresh."""
PATIENCE = 3
"""A column that this many masters in a row have not used is dropped."""
POPULAR = 0.05
"""A column that this share of a block's scenarios have found is given to all of them."""
EMPTY = -1


class Columns(NamedTuple):
    points: Array
    """(scenarios, slots, variables)"""
    idle: Array
    """For how many masters each slot has been unused, or `EMPTY`."""

    @staticmethod
    def none(problem: Prepared) -> "Columns":
        return Columns(np.zeros((problem.count, 0, problem.width)), np.zeros((problem.count, 0), int))

    @property
    def present(self) -> Array:
        return np.asarray(self.idle != EMPTY)

    def plus(self, problem: Prepared, points: Array, found: Array) -> "Columns":
        """With a column for each scenario of a mask. One that is known already is only made fresh."""
        covers = problem.gather([np.tile(column_cover(block), (len(block), 1)) for block in problem.blocks])
        differs = (np.abs(self.points - points[:, None]) > SAME * (1 + np.abs(points[:, None]))) & covers[:, None]
        known = self.present & ~differs.any(axis=2) & found[:, None]
        new = np.flatnonzero(found & ~known.any(axis=1))
        more = int(len(new) > 0 and self.present[new].all(axis=1).any())
        pool = np.pad(self.points, ((0, 0), (0, more), (0, 0)))
        idle = np.pad(np.where(known, 0, self.idle), ((0, 0), (0, more)), constant_values=EMPTY)
        if len(new):
            slot = np.argmax(idle[new] == EMPTY, axis=1)
            pool[new, slot], idle[new, slot] = points[new], 0
        return Columns(pool, idle)

    def sharing(self, problem: Prepared, points: Array, found: Array) -> "Columns":
        """With each block's most popular new column given to all its scenarios."""
        shared, takers = points.copy(), np.zeros(problem.count, bool)
        for block in problem.blocks:
            finders = block.scenarios[found[block.scenarios]]
            keys = np.round(points[finders, : block.form.size][:, column_cover(block)], 6)
            if keys.size:
                _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
                shared[block.scenarios] = points[finders[first[np.argmax(counts)]]]
                takers[block.scenarios] = counts.max() >= max(2, POPULAR * len(block))
        return self.plus(problem, shared, takers)

    def aged(self, weights: Array) -> "Columns":
        weights = np.pad(weights, ((0, 0), (0, self.idle.shape[1] - weights.shape[1])))
        idle = np.where(weights > USED, 0, self.idle + 1)
        return Columns(self.points, np.where(self.present & (idle <= PATIENCE), idle, EMPTY))

    def heaviest(self, weights: Array) -> Array:
        return np.asarray(self.points[np.arange(len(weights)), np.argmax(weights, axis=1)])
