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


def checkout(text: str) -> Path:
    if not Path(text, "jdnlp", "__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} is no checkout of jdnlp: it has no jdnlp/__init__.py")
    return Path(text)


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    made.add_argument("--limit", type=positive, default=60.0, metavar="S", help="seconds for each run (default: 60)")
    made.add_argument("--data", type=Path, metavar="FOLDER", help="the folder that holds smps/ and published/")
    return made


def problems(
    parser: argparse.ArgumentParser,
    names: Iterable[str],
    data: Path | None,
    held_out: bool,
    suite: Iterable[str] = INSTANCES,
) -> list[str]:
    """The problems that are named, where a family stands for its instances in the suite. With no names, all of it."""
    allowed = [name for name in suite if held_out or not instance(name).held_out]
    chosen = [name for name in allowed if data or not instance(name).needs_data]
    if names:
        families = ([name for name in suite if name.rsplit("_", 1)[0] == given] or [given] for given in names)
        chosen = list(dict.fromkeys(name for family in families for name in family))
    elif left := [name for name in allowed if name not in chosen]:
        print(f"Without --data, {listed(left)} {'is' if len(left) == 1 else 'are'} left out.")
    for name in chosen:
        try:
            if (known := instance(name)).needs_data:
                known.build(data)
        except (ValueError, OSError) as error:
            parser.error(str(error))
    return chosen
