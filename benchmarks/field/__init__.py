"""Problems from across the field. `python -m benchmarks.field` solves them beside plain SCIP."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jdnlp
from benchmarks.field.blending import gas_splits, soft_pooling
from benchmarks.field.held_out import cascade, warehouses
from benchmarks.field.planning import cogeneration, depots, investment, pricing
from benchmarks.field.processes import alkylation, exchangers, reactor
from benchmarks.field.refinery import refinery
from benchmarks.field.tuning import estimation, pid
from benchmarks.field.water import loops, mains, treatment


@dataclass(frozen=True)
class Instance:
    family: Callable[[int], jdnlp.Problem] | Path
    """What states it for a number of scenarios, or where its SMPS files are in the folder of outside data."""
    scenarios: int
    best: float | None = None
    """The objective of the best solution that is known, to five digits or more."""
    maximised: bool = False
    held_out: bool = False

    @property
    def needs_data(self) -> bool:
        return isinstance(self.family, Path)

    def build(self, data: Path | None = None) -> jdnlp.Problem:
        if not isinstance(self.family, Path):
            problem = self.family(self.scenarios)
            if len(problem.names) != self.scenarios:
                raise ValueError(
                    f"this family cannot have {self.scenarios} scenarios, but can have {len(problem.names)}"
                )
            return problem
        if data is None:
            raise ValueError(f"{self.family.name} needs --data, the folder that holds {self.family.parent}/")
        return jdnlp.read_smps(Path(data) / self.family)


INSTANCES = {
    "refinery_5": Instance(refinery, 5, -18350.15),
    "refinery_20": Instance(refinery, 20, -18318.98),
    "refinery_120": Instance(refinery, 120, -17888.13),
    "pid_3": Instance(pid, 3, 101.320),
    "pid_20": Instance(pid, 20, 118.402),
    "soft_pooling_125": Instance(soft_pooling, 125, 278.68, maximised=True),
    "investment_441": Instance(investment, 441, -61.444),
    "estimation_100": Instance(estimation, 100, 0.335176),
    "alkylation_100": Instance(alkylation, 100, -1126.32),
    "reactor_100": Instance(reactor, 100, 9957.64),
    "treatment_20": Instance(treatment, 20, 598.151),
    "treatment_pipes_3": Instance(partial(treatment, pipes=True), 3, 613.46),
    "exchangers_10": Instance(exchangers, 10, 117734),
    "mains_10": Instance(mains, 10, 113634.92),
    "depots_50": Instance(depots, 50, 624.23),
    "gas_splits_25": Instance(gas_splits, 25, -31679.6),
    "sslp_15_45_10": Instance(Path("smps/sslp_15_45_10"), 10, -260.5),
    "loops_10": Instance(loops, 10, 70728.99),
    "pricing_64": Instance(pricing, 64, 3071.231, maximised=True),
    "cogeneration_12": Instance(cogeneration, 12, 1290.663),
    "cascade_25": Instance(cascade, 25, 141.697, maximised=True, held_out=True),
    "warehouses_20": Instance(warehouses, 20, 783.996, held_out=True),
}
