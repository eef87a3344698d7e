"""Which sign an expression has at every feasible point, as far as a box and single rows show it."""

from collections import defaultdict

import numpy as np

from relaxations.absent import without_absent
from relaxations.definitions import pruned
from relaxations.form import Array, Form
from relaxations.intervals import times
from relaxations.lifting import Affine, Number, added
from relaxations.propagation import propagate


class Signs:
    """Answers for affine expressions in a form's variables. Of any later variable, nothing is known."""

    def __init__(self, form: Form) -> None:
        used, kept = pruned(form)
        whole, place = without_absent(used)
        tight, empty = propagate(whole)
        self.lb, self.ub = form.lb.copy(), form.ub.copy()
        # The bounds of an empty instance mean nothing, so it keeps those that it was given.
        self.lb[:, kept] = np.where(empty[:, None], used.lb, tight.lb[:, place])
        self.ub[:, kept] = np.where(empty[:, None], used.ub, tight.ub[:, place])
        self.rows = form.rows.keep(form.defines < 0)
        self.starts = self.rows.starts
        self.entries: dict[int, list[int]] = defaultdict(list)
        for entry, j in enumerate(self.rows.col.tolist()):
            self.entries[j].append(entry)

    def _over_box(self, affine: Affine) -> Array:
        least: Number = np.zeros(len(self.lb)) + affine.constant
        for j, c in affine.coefficients.items():
            least = added(least, times(np.asarray(c), np.where(c > 0, self.lb[:, j], self.ub[:, j])))
        return np.asarray(least)

    def _beside_row(self, affine: Affine, entry: int) -> Array:
        """The least value, as that of the multiple of a row which cancels one entry, plus that of what is left."""
        rows, row = self.rows, self.rows.row[entry]
        multiple = affine.coefficients[int(rows.col[entry])] / rows.val[:, entry]
        left = dict(affine.coefficients)
        for k in range(self.starts[row], self.starts[row + 1]):
            left[int(rows.col[k])] = added(left.get(int(rows.col[k]), 0.0), -multiple * rows.val[:, k])
        side = times(multiple, np.where(multiple > 0, rows.lo[:, row], rows.hi[:, row]))
        least = self._over_box(Affine(left, added(side, affine.constant)))
        return np.where(np.isfinite(multiple), least, -np.inf)

    def _nonnegative(self, affine: Affine) -> bool:
        holds = self._over_box(affine) >= 0
        if not holds.all() and len(affine.coefficients) > 1:
            for entry in min((self.entries[j] for j in affine.coefficients), key=len):
                holds |= self._beside_row(affine, entry) >= 0
        return bool(holds.all())

    def __call__(self, affine: Affine) -> int:
        """1 if it is never negative, -1 if it is never positive, and 0 if neither is known."""
        if max(affine.coefficients, default=0) >= self.lb.shape[1]:
            return 0
        negated = Affine({j: -c for j, c in affine.coefficients.items()}, -affine.constant)
        return 1 if self._nonnegative(affine) else -1 if self._nonnegative(negated) else 0
