"""The asv suites: asv run --python=same"""

import jdnlp
from benchmarks.problems import PROBLEMS

LIMIT = 60.0


class _Solves:
    """`cases` holds, by label, the name of a problem and its arguments. The smallest comes first."""

    cases: dict[str, tuple]
    options: dict = {}
    param_names = ["case"]
    number, repeat, rounds, warmup_time, timeout = 1, (1, 3, 10.0), 1, 0, 4 * LIMIT

    def setup(self, case: str) -> None:
        name, *arguments = self.cases[case]
        self.problem = PROBLEMS[name](*arguments)

    def _solve(self) -> jdnlp.Result:
        return jdnlp.solve(self.problem, time_limit=LIMIT, progress=False, **self.options)

    def time_solve(self, case: str) -> None:
        self._solve()

    def peakmem_solve(self, case: str) -> None:
        self._solve()

    def track_rounds(self, case: str) -> int:
        """Lagrangian rounds."""
        return sum(record.step == "LS" for record in self._solve().history)

    def track_nodes(self, case: str) -> int:
        """Nodes of the first-stage tree that were branched on."""
        return sum(record.step == "branch" for record in self._solve().history)

    def track_gap(self, case: str) -> float:
        return 100 * self._solve().gap

    track_rounds.unit, track_nodes.unit, track_gap.unit = "rounds", "nodes", "%"


class CaseA(_Solves):
    cases = {f"{count**2} scenarios": ("case_a", count) for count in (3, 10, 32)}
    cases |= {"plain": ("case_a", 10, True), "blending": ("case_a", 10, False, True)}
    params = [list(cases)]


class Paper(_Solves):
    cases = {f"{count**2} scenarios": ("case_a", count) for count in (1, 5)}
    params, options = [list(cases)], {"method": "jd2"}
    track_nodes = None  # the paper's method has no tree


class Examples(_Solves):
    cases = {"convex 5": ("convex_recourse", 5), "convex 100": ("convex_recourse", 100)}
    cases |= {"concave 100": ("concave_design", 100), "contracts 3": ("contracts", 1), "contracts 27": ("contracts", 3)}
    params = [list(cases)]


class Gas(_Solves):
    cases = {f"{count**2} scenarios": ("gas", count) for count in (1, 5)}
    params, options = [list(cases)], {"rel_gap": 1e-2}
