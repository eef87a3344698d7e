"""Measures what a round sends and how much of a solve is serial, and projects both to a large cluster.

    python benchmarks/cluster.py [--counts 10 20 32] [--method auto]

Every batch is pickled as for a real worker, but performed in this process, so that no time is hidden by overlap.
"""

import argparse
import pickle
import time
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

import jdnlp

SCENARIOS, WORKERS = 100_000, 100
BANDWIDTH = 125e6
"""Bytes a second through the parent's network link: 1 Gbit/s."""


class Meter(Executor):
    """One worker that counts bytes and seconds. It gets small batches, as a worker of a large cluster does."""

    def __init__(self):
        self.data = self.sent = self.received = self.solved = 0
        self.seconds = 0.0

    def submit(self, function, request):
        future, reply = Future(), function(request)
        future.set_result(reply)
        if request.jobs:
            self.data += len(pickle.dumps(request.chunks)) if request.chunks else 0
            self.sent += len(pickle.dumps(request._replace(chunks={})))
            self.received += len(pickle.dumps(reply))
            self.solved += sum(job.size for job in request.jobs)
            self.seconds += sum(outcome.seconds for outcome in reply.outcomes if outcome)
        return future


class Measured(NamedTuple):
    scenarios: int
    rounds: float
    """Subproblems solved for each scenario."""
    data: float
    sent: float
    received: float
    """Bytes: the data once, and the messages of one round over all scenarios."""
    serial: float
    parallel: float


def measure(count, method):
    problem, meter = jdnlp.examples.haverly(count), Meter()
    began = time.perf_counter()
    result = jdnlp.solve(problem, method, executor=meter, shortcut=False, progress=False)
    serial, scenarios = time.perf_counter() - began - meter.seconds, len(problem.names)
    if result.status != "optimal" or not meter.solved:
        raise SystemExit(f"{scenarios} scenarios ended {result.status} after {meter.solved} scenario subproblems")
    rounds = meter.solved / scenarios
    return Measured(scenarios, rounds, meter.data, meter.sent / rounds, meter.received / rounds, serial, meter.seconds)


def report(rows, method):
    print(f"Measured with `{method}` on `jdnlp.examples.haverly`, with scenario work on one core:\n")
    print(
        "| scenarios | rounds | data, once | sent a round | received a round | serial | scenario work | serial share |"
    )
    print("|---" * 8 + "|")
    for r in rows:
        sizes = " | ".join(f"{size / 1e3:,.0f} kB" for size in (r.data, r.sent, r.received))
        share = r.serial / (r.serial + r.parallel)
        print(f"| {r.scenarios:,} | {r.rounds:.1f} | {sizes} | {r.serial:.1f} s | {r.parallel:.1f} s | {share:.0%} |")

    last, scale = rows[-1], SCENARIOS / rows[-1].scenarios
    traffic = scale * (last.sent + last.received)
    network = (scale * last.data + last.rounds * traffic) / BANDWIDTH
    print(
        f"\n**A projection, not a measurement**, for {SCENARIOS:,} scenarios on {WORKERS} workers. It takes the rounds "
        "of the last row, bytes and scenario work in proportion to the scenarios, an even spread over the workers, and "
        f"a link of {8 * BANDWIDTH / 1e9:g} Gbit/s. The data is then {scale * last.data / 1e6:,.0f} MB, and a round "
        f"moves {traffic / 1e6:,.0f} MB.\n"
    )
    print("| serial time grows | serial | scenario work | network | total | speed-up over one core |")
    print("|---" * 6 + "|")
    growths = {"in proportion": 1.0}
    if len(rows) > 1:
        power = np.polyfit(np.log([r.scenarios for r in rows]), np.log([r.serial for r in rows]), 1)[0]
        growths[f"with the fitted power, {power:.2f}"] = power
    for name, power in growths.items():
        serial, work = last.serial * scale**power, last.parallel * scale
        total = serial + work / WORKERS + network
        times = " | ".join(f"{seconds:,.0f} s" for seconds in (serial, work / WORKERS, network, total))
        print(f"| {name} | {times} | {(serial + work) / total:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--counts", type=int, nargs="+", default=[10, 20, 32], help="each makes count² scenarios")
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    measure(2, arguments.method)  # so that no row pays for late imports
    report([measure(count, arguments.method) for count in sorted(set(arguments.counts))], arguments.method)
