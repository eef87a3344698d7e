"""Measures how much of a solve is serial and how much it sends, and projects both to a large cluster.

    python -m benchmarks.cluster [--scenarios 10000]

Every batch is pickled as for a real worker, but performed in this process, so that no time is hidden by overlap.
"""

import argparse
import pickle
import time
from concurrent.futures import Executor, Future
from typing import NamedTuple

import jdnlp
from benchmarks import arguments
from benchmarks.problems import instance

SCENARIOS, WORKERS = 100_000, 100
BANDWIDTH = 125e6
"""Bytes a second through the parent's network link: 1 Gbit/s."""


class Meter(Executor):
    """One worker that counts bytes and seconds."""

    _max_workers = 1

    def __init__(self):
        self.bytes, self.seconds = 0, 0.0

    def submit(self, function, request):
        future, began = Future(), time.perf_counter()
        future.set_result(reply := function(request))
        self.seconds += time.perf_counter() - began
        self.bytes += len(pickle.dumps(request)) + len(pickle.dumps(reply))
        return future


class Metered(NamedTuple):
    scenarios: int
    serial: float
    parallel: float
    bytes: int

    @property
    def speed_up(self) -> float:
        """Over one core, if time and bytes grow in proportion to the scenarios and the work is spread evenly."""
        return (self.serial + self.parallel) / (self.serial + self.parallel / WORKERS + self.bytes / BANDWIDTH)

    def __str__(self) -> str:
        return (
            f"With {self.scenarios:,} scenarios and one worker, the parent works alone for {self.serial:.1f} s and "
            f"the worker for {self.parallel:.0f} s, and {self.bytes / 1e6:,.0f} MB pass between them. "
            f"**A projection, not a measurement:** {WORKERS} workers solve {SCENARIOS:,} scenarios "
            f"{self.speed_up:.0f} times as fast as one core. That takes times and bytes in proportion to the "
            f"scenarios, an even spread over the workers, and a link of {8 * BANDWIDTH / 1e9:g} Gbit/s."
        )


def measure(scenarios: int) -> Metered:
    problem, meter = instance(f"case_a_{scenarios}").build(), Meter()
    began = time.perf_counter()
    result = jdnlp.solve(problem, executor=meter, progress=False)
    if result.status != "optimal" or not meter.bytes:
        raise SystemExit(f"{scenarios} scenarios ended {result.status}, with {meter.bytes} bytes sent")
    return Metered(scenarios, time.perf_counter() - began - meter.seconds, meter.seconds, meter.bytes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenarios", type=arguments.count, default=10_000, help="of case study A")
    print(measure(parser.parse_args().scenarios))
