"""The asv suites: asv run --python=same"""

import jdnlp
from benchmarks.field import INSTANCES
from benchmarks.problems import case_a, instance

LIMIT = 60.0


class _Solves:
    """`params` holds the names of the cases. The smallest comes first."""

    options: dict = {}
    param_names = ["case"]
    number, repeat, rounds, warmup_time, timeout = 1, (1, 3, 10.0), 1, 0, 4 * LIMIT

    def setup(self, case: str) -> None:
        self.problem = instance(case).build()

    def _solve(self) -> jdnlp.Result:
        return jdnlp.solve(self.problem, time_limit=LIMIT, progress=False, **self.options)

    def time_solve(self, case: str) -> None:
        self._solve()

    def peakmem_solve(self, case: str) -> None:
        self._solve()

    def track_iterations(self, case: str) -> int:
        return self._solve().iterations

    def track_gap(self, case: str) -> float:
        return 100 * self._solve().gap

    track_iterations.unit, track_gap.unit = "iterations", "%"


class CaseA(_Solves):
    params = [["case_a_9", "case_a_100", "case_a_1024", "case_a_plain_100", "case_a_blending_100"]]


class Restated(_Solves):
    """Case study A with 100 scenarios, in ways that should not slow it down."""

    changes = {"small costs": {"money": 1e-3}, "large costs": {"money": 1e6}, "large flows": {"unit": 1e3}}
    changes |= {"a rare scenario": {"rare": 1e-9}, "CVaR": {"cvar": True}}
    params = [list(changes)]

    def setup(self, case: str) -> None:
        self.problem = case_a(10, **self.changes[case])


class Paper(_Solves):
    params, options = [["case_a_1", "case_a_25"]], {"method": "jd2"}


class Examples(_Solves):
    params = [["convex_recourse_5", "convex_recourse_100", "concave_design_100", "contracts_3", "contracts_27"]]


class Gas(_Solves):
    params, options = [["gas_1", "gas_25"]], {"rel_gap": 1e-2}


class Field(_Solves):
    params = [["reactor_1", *(name for name, known in INSTANCES.items() if not (known.needs_data or known.held_out))]]
