"""Run a fleet of random robots with the default parameters, each beside an oracle."""

import os

# This must precede NumPy. The matrices are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any

import among_traffic
import honesty
import numpy as np
import runner
from busy import BUSY
from kinds import KINDS
from mishaps import MISHAPS
from mixtures import MIXTURES
from scoring import Scores

from dynamic_ekf_slam import Config, ConfigError

HEADER = """\
| kind | good | lost | mean error (m) | worst error (m) | median error / oracle's | median NEES |
|---|--:|--:|--:|--:|--:|--:|"""


def setting(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 benchmarks/fleet", description=__doc__)
    add = parser.add_argument
    add("--first", type=int, default=0, metavar="SEED", help="the first seed (0)")
    add("--count", type=int, default=10, metavar="N", help="seeds for each kind (10)")
    kinds = KINDS | MIXTURES | BUSY
    add("--kinds", nargs="+", choices=kinds, metavar="KIND", help=", ".join(kinds))
    add("--jobs", type=int, default=1, metavar="J", help="processes (1)")
    add(
        "--set",
        type=setting,
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="change a parameter",
    )
    add("--mishaps", action="store_true", help="judge the tracking state, with and without mishaps")
    add("--mixtures", action="store_true", help="the same, for robots with lidars and receivers")
    add("--traffic", action="store_true", help="judge lidar robots among things that move")
    add("--verbose", action="store_true", help="print a line for each run")
    arguments = parser.parse_args()
    usual = BUSY if arguments.traffic else MIXTURES if arguments.mixtures else KINDS
    arguments.kinds = arguments.kinds or list(usual)
    arguments.traffic = not BUSY.keys().isdisjoint(arguments.kinds)
    if arguments.traffic and not BUSY.keys() >= set(arguments.kinds):
        parser.error("the kinds with traffic have scores of their own; run them by themselves")
    arguments.mishaps |= not MIXTURES.keys().isdisjoint(arguments.kinds)  # they have no oracle
    if arguments.first < 0 or arguments.count < 1 or arguments.jobs < 1:
        parser.error("--first must be at least 0, and --count and --jobs at least 1")
    try:
        Config().updated(dict(arguments.set))
    except ConfigError as error:
        parser.error(str(error))
    return arguments


def trials(
    trial: Callable[..., Any], cases: Sequence[Any], parameters: dict[str, object], jobs: int
) -> Iterator[Any]:
    job = partial(trial, parameters=parameters)
    if jobs == 1:
        yield from map(job, cases)
    else:
        with ProcessPoolExecutor(jobs) as pool:
            yield from pool.map(job, cases)


def line(kind: str, seed: int, scores: Scores) -> str:
    verdict = "good" if scores.good else "lost" if scores.lost else "poor"
    return (
        f"{kind:11} {seed:4} {verdict}  error {scores.error:6.3f} m  NEES {scores.nees:7.1f}  "
        f"map wrong {scores.map_wrong:4.0%}  | oracle {scores.oracle_error:.3f} m  "
        f"NEES {scores.oracle_nees:.1f}  closure {scores.closure:.2f}"
    )


def row(name: str, runs: Sequence[Scores]) -> str:
    errors = [each.error for each in runs]
    cells = [
        name,
        f"{np.mean([each.good for each in runs]):.0%}",
        f"{np.mean([each.lost for each in runs]):.0%}",
        f"{np.mean(errors):.3f}",
        f"{max(errors):.3f}",
        f"{np.median([each.error / each.oracle_error for each in runs]):.2f}",
        f"{np.median([each.nees for each in runs]):.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def judge_honesty(arguments: argparse.Namespace) -> None:
    seeds = range(arguments.first, arguments.first + arguments.count)
    cases, runs = list(product(arguments.kinds, seeds, (False, True))), []
    results = trials(honesty.trial, cases, dict(arguments.set), arguments.jobs)
    for (kind, seed, _), run in zip(cases, results, strict=True):
        runs.append(run)
        if arguments.verbose:
            print(f"{kind:11} {seed:4}", honesty.row(run.mishap, [run]), flush=True)
    print(honesty.HEADER)
    for name in ("none", *MISHAPS):
        if own := [run for run in runs if run.mishap == name]:
            print(honesty.row(name, own))
    print(honesty.row("any", [run for run in runs if run.mishap != "none"]))


def judge_traffic(arguments: argparse.Namespace) -> None:
    cases = list(
        product(arguments.kinds, range(arguments.first, arguments.first + arguments.count))
    )
    runs = list(trials(among_traffic.trial, cases, dict(arguments.set), arguments.jobs))
    for (kind, seed), run in zip(cases, runs, strict=True) if arguments.verbose else ():
        print(among_traffic.row(f"{kind} {seed}", [run]))
    print(among_traffic.HEADER)
    for index, kind in enumerate(arguments.kinds):
        print(among_traffic.row(kind, runs[index * arguments.count :][: arguments.count]))
    print(among_traffic.row("all", runs))


def judge_accuracy(arguments: argparse.Namespace) -> None:
    by_kind: dict[str, list[Scores]] = {kind: [] for kind in arguments.kinds}
    cases = list(product(by_kind, range(arguments.first, arguments.first + arguments.count)))
    results = trials(runner.trial, cases, dict(arguments.set), arguments.jobs)
    for (kind, seed), scores in zip(cases, results, strict=True):
        by_kind[kind].append(scores)
        if arguments.verbose:
            print(line(kind, seed, scores), flush=True)
    if arguments.verbose:
        print()
    print(HEADER)
    for kind, runs in by_kind.items():
        print(row(kind, runs))
    print(row("all", [scores for runs in by_kind.values() for scores in runs]))


if __name__ == "__main__":
    options = parse_arguments()
    if options.traffic:
        judge_traffic(options)
    else:
        (judge_honesty if options.mishaps else judge_accuracy)(options)
