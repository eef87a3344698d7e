"""Problems from across the field. `python -m benchmarks.field` solves them beside plain SCIP."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import jdnlp
from benchmarks.field.blending import gas_splits, soft_pooling
from benchmarks.field.dynamics import kinetics, valve_tuning
from benchmarks.field.held_out import cascade, warehouses
from benchmarks.field.planning import cogeneration, depots, investment, pricing
from benchmarks.field.plants import electrolysis, gas_grid, heat_pump, water_reuse
from benchmarks.field.processes import alkylation, exchangers, reactor
from benchmarks.field.refinery import refinery
from benchmarks.field.tuning import estimation, pid
from benchmarks.field.water import loops, mains, treatment


@dataclass(frozen=True)
class Instance:
    family: Callable[[int], jdnlp.Problem] | Path
    """What states it for a number of scenarios, or where its files are in the folder of outside data."""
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
        return (jdnlp.load if self.family.suffix == ".jdnlp" else jdnlp.read_smps)(Path(data) / self.family)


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
"""The problems of the performance page."""

PUBLISHED = {
    "2_1_10": (100, 30672.0),
    "2_1_8": (100, 5521.7),
    "5_2_5": (100, -3542.4),
    "5_3_2": (100, 1.6222),
    "abel": (100, 100.69),
    "batch_processing": (2, 679365.3),
    "chenery": (100, -1069.712),
    "cstr": (2, 3.062015),
    "harker": (100, -1127.5),
    "hydro": (100, 4346700.0),
    "methanol": (2, -1574.57),
    "poutil": (3, 266187.5),
    "power_flow": (4, 59057.15),
    "st_fp7a": (100, -356.56),
    "st_fp7d": (100, -117.52),
    "st_m1": (100, -486967.1),
    "st_rv2": (100, -91.671),
    "st_rv7": (100, -148.43),
}
"""The scenarios and best values of other people's models: GLOBALLib's with the scenarios of Cao and Zavala (J. Glob.
Optim. 2019), and some from MINLPLib, PGLib and GDPlib."""

WIDE = {
    "electrolysis_lines_12": Instance(partial(electrolysis, curve="lines"), 12, 51724.4),
    "electrolysis_table_12": Instance(partial(electrolysis, curve="table"), 12, 51724.4),
    "electrolysis_smooth_12": Instance(electrolysis, 12, 51682.7),
    "gas_grid_50": Instance(gas_grid, 50, 92.575),
    "water_reuse_50": Instance(water_reuse, 50, 905.29),
    "kinetics_20": Instance(kinetics, 20, 20.8225),
    "valve_tuning_20": Instance(valve_tuning, 20, 1.61054),
    "heat_pump_50": Instance(heat_pump, 50, 1414.73),
    "reactor_2000": Instance(reactor, 2000),
    "alkylation_2000": Instance(alkylation, 2000),
    "estimation_2000": Instance(estimation, 2000),
    "depots_2000": Instance(depots, 2000),
    "exchangers_1000": Instance(exchangers, 1000),
} | {
    name: Instance(Path(f"published/{name}.jdnlp"), *PUBLISHED[name], held_out=place % 3 == 0)
    for place, name in enumerate(sorted(PUBLISHED), start=1)
}
"""Models as first written, thousands of scenarios, and published problems. Every third of those is held out."""

QUICK = ("electrolysis_table_12", "kinetics_20", "heat_pump_50", "reactor_2000", "2_1_10", "hydro", "cstr", "st_fp7a")
"""A few of each kind from `WIDE`."""
QUICK_LIMIT = 20.0
