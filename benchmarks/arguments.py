"""The command-line arguments that the commands share."""

import argparse
import math
from collections.abc import Iterable
from pathlib import Path

from benchmarks.field import INSTANCES
from benchmarks.problems import instance
from benchmarks.tables import listed


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def count(text: str) -> int:
    positive(text)
    return int(text)


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    made.add_argument("--limit", type=positive, default=60.0, metavar="S", help="seconds for each run (default: 60)")
    made.add_argument("--data", type=Path, metavar="FOLDER", help="the folder that holds SIPLIB's files, in smps/")
    return made


def problems(parser: argparse.ArgumentParser, names: Iterable[str], data: Path | None, held_out: bool) -> list[str]:
    """The problems that are named, where a family stands for its instances. With no names, all that can be run."""
    chosen = [name for name, i in INSTANCES.items() if (data or not i.needs_data) and (held_out or not i.held_out)]
    if names:
        families = ([name for name in INSTANCES if name.rsplit("_", 1)[0] == given] or [given] for given in names)
        chosen = list(dict.fromkeys(name for family in families for name in family))
    elif not data:
        print(f"Without --data, {listed(name for name, i in INSTANCES.items() if i.needs_data)} is left out.")
    for name in chosen:
        try:
            if (known := instance(name)).needs_data:
                known.build(data)
        except (ValueError, OSError) as error:
            parser.error(str(error))
    return chosen
