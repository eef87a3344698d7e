"""`python -m benchmarks.peers exchangers_10 --time-limit 60` runs every peer on some problems of the field."""

import argparse
import multiprocessing
import os
from multiprocessing.connection import Connection

from benchmarks import plain_scip
from benchmarks.field import INSTANCES
from benchmarks.peers import PEERS, Peer

SOLVERS: dict[str, Peer] = {"scip": lambda *arguments: plain_scip.solve_here(*arguments)[0], **PEERS}
GRACE = 30.0
"""Seconds past twice its limit at which a solver is ended."""


def _measure(solver: str, instance: str, time_limit: float, rel_gap: float, reply: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the peers print from C++ too
    try:
        objective, bound, seconds = SOLVERS[solver](INSTANCES[instance].build(), time_limit, rel_gap)
    except (ImportError, ValueError) as error:
        reply.send(f"not run: {error}")
    else:
        reply.send(f"{'none' if objective is None else format(objective, '.7g')} / {bound:.7g} in {seconds:.1f} s")


def outcome(solver: str, instance: str, time_limit: float, rel_gap: float) -> str:
    """The objective, the bound and the time, or why there are none."""
    context = multiprocessing.get_context("spawn")
    answer, reply = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(solver, instance, time_limit, rel_gap, reply))
    process.start()
    reply.close()
    try:
        return str(answer.recv()) if answer.poll(2 * time_limit + GRACE) else "ended long after its limit"
    except EOFError:
        return "crashed"
    finally:
        process.kill()
        process.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", nargs="+", choices=list(INSTANCES), metavar="instance")
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    parser.add_argument("--time-limit", type=float, default=60.0)
    parser.add_argument("--gap", type=float, default=1e-3)
    args = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    for instance in args.instances:
        for solver in args.solvers:
            print(f"{instance:<20} {solver:<9} {outcome(solver, instance, args.time_limit, args.gap)}", flush=True)


if __name__ == "__main__":
    from benchmarks.peers import __main__ as importable  # a spawned process cannot find a package's own __main__

    importable.main()
