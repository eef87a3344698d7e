"""The extensive form: scenarios joined at x0 into one program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jdnlp.program.reformulation import first_stage_part
from relaxations.definitions import complete
from relaxations.form import Array, Form, flatten, overlay


@dataclass(frozen=True, eq=False)
class Extensive:
    """Scenarios joined at x0 into one program, whose first variables are those of X0."""

    form: Form
    places: tuple[Array, ...]
    """For each batch, where its variables went: (instances, variables)."""

    def split(self, point: Array) -> list[Array]:
        return [point[place] for place in self.places]

    def merge(self, x0: Array, points: Sequence[Array]) -> Array:
        """The program's point, as a batch of one, from each batch's."""
        point = np.zeros((1, self.form.size))
        point[0, : len(x0)] = x0
        for place, values in zip(self.places, points, strict=True):
            point[0, place] = values[:, : place.shape[1]]
        return complete(self.form, point, slack=np.inf)


def extensive(first: Form, forms: Sequence[Form], n0: int, share: bool = True) -> Extensive:
    """The extensive form. With `share`, a term or row in x0 alone appears once, not once for each scenario."""
    parts, places, size = [first], [], first.size
    for form in forms:
        shared, once = (
            first_stage_part(form, n0) if share else (np.arange(form.size) < n0, np.zeros(form.rows.count, bool))
        )
        own, extra = np.flatnonzero(~shared), np.flatnonzero(shared)[n0:]
        place = np.tile(np.arange(form.size), (len(form), 1))
        place[:, extra] = size + np.arange(len(extra))
        place[:, own] = size + len(extra) + np.arange(len(form) * len(own)).reshape(len(form), len(own))
        size += len(extra) + len(form) * len(own)
        flat, later = flatten(form), np.arange(len(form))[:, None] > 0
        terms = flat.terms.keep(~(later & shared[form.terms.out]).ravel())
        parts.append(replace(flat.keep_rows(~(later & once).ravel()), terms=terms))
        places.append(place)
    return Extensive(overlay(parts, [np.arange(first.size), *(place.ravel() for place in places)], size), tuple(places))
