"""Measures epoc beside baresip, and prints a table in Markdown. scripts/bench builds what it needs and runs it."""

from __future__ import annotations

import argparse
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import measures
import simulated
from far_end import AMR, PCMA
from programs import BARESIP, BARESIP_TUNED, EPOC, EPOC_PROCESSING, Figures, Program

COLUMNS = (EPOC, BARESIP, BARESIP_TUNED, EPOC_PROCESSING)
PARTS = ("voice", "allocations", "delay", "key", "idle", "size", "links", "growth")


def run_part(part: str, seed: int) -> Iterator[tuple[Program, Figures]]:
    """The programs take turns, so that a change in the machine's load affects both."""
    if part in ("voice", "allocations"):
        measure = measures.voice if part == "voice" else measures.allocations
        for codec, program in product((AMR, PCMA), (EPOC, BARESIP, EPOC_PROCESSING)):
            yield program, measure(program, codec)
    elif part == "delay":
        for jitter_ms, program in product((0, 60), (EPOC, BARESIP, BARESIP_TUNED)):
            yield program, measures.delay(program, jitter_ms, seed)
    elif part == "key":
        yield EPOC, measures.key_press(EPOC)
    elif part in ("idle", "size"):
        take = measures.idle if part == "idle" else measures.size
        yield from ((program, take(program)) for program in (EPOC, BARESIP))
    elif part == "links":
        yield from ((EPOC, simulated.clause_8_2(link, seed)) for link in simulated.LINKS)
    elif part == "growth":
        yield from ((EPOC, simulated.growth(*size)) for size in ((1, 10), (1, 10_000), (100, 10), (1000, 10)))


def print_table(results: dict[str, dict[Program, list[float]]]) -> None:
    titles = ["measure", EPOC.name, BARESIP.name, "ratio", BARESIP_TUNED.name, EPOC_PROCESSING.name]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for name, runs in results.items():
        ours, theirs, *others = (statistics.median(runs[p]) if p in runs else None for p in COLUMNS)
        ratio = ours / theirs if ours is not None and theirs else None
        print(f"| {name} | {' | '.join(map(cell, (ours, theirs, ratio, *others)))} |")


def cell(value: float | None) -> str:
    return "" if value is None else f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--runs", type=int, default=3, choices=range(1, 100), metavar="N", help="default: 3")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    results: dict[str, dict[Program, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run in range(arguments.runs):
        for part in arguments.only:
            print(f"run {run + 1} of {arguments.runs}: {part}", file=sys.stderr)
            for program, figures in run_part(part, seed=run):
                for name, value in figures.items():
                    results[name][program].append(value)
    print_table(results)


if __name__ == "__main__":
    main()
