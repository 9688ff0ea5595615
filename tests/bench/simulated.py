"""What is measured against `epoc sim`: the times of clause 8.2 on impaired links, and how cost grows."""

from __future__ import annotations

import json
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from programs import BUILT, Figures, cpu_ms, resident_mb

CALLS = 100
TIMES = {"call_setup": "call set-up", "floor_grant": "floor grant", "voice": "mouth to ear"}


class Link(NamedTuple):
    """The impairment between each terminal and the server, in each direction."""

    name: str
    delay_ms: int
    jitter_ms: int
    loss: float


LINKS = (Link("4G-like", 40, 20, 0.01), Link("poor", 150, 60, 0.05))


def clause_8_2(link: Link, seed: int) -> Figures:
    network = f"network = {{ delay_ms = {link.delay_ms}, jitter_ms = {link.jitter_ms}, loss = {link.loss} }}"
    with _simulator(f"seed = {seed}\n{network}") as configurations:
        command = [f"{BUILT}/epoc", "measure", *configurations[:2], "--json", f"--calls={CALLS}"]
        # It exits 1 when a limit is missed, which is a result like any other.
        ended = subprocess.run(command, capture_output=True, text=True, check=False)
    if not ended.stdout:
        raise RuntimeError(ended.stderr)
    report = json.loads(ended.stdout)
    figures: Figures = {f"{link.name} link, calls of {CALLS} that failed": len(report["failures"])}
    for key, title in TIMES.items():
        for statistic in ("median", "p95", "worst"):
            figures[f"{link.name} link, {title}, ms, {statistic}"] = report[key][f"{statistic}_ms"]
    return figures


def growth(terminals: int, groups: int) -> Figures:
    """One process, from its start until each of its terminals has registered and has its directory."""
    users = [f'[[user]]\nnumber = "{40000000 + 1000 * n + 200}"\npassword = "lab"\n' for n in range(terminals)]
    teams = [f'[[group]]\nnumber = "{40000000 + 1000 * n + 900}"\nname = "Team {n}"\n' for n in range(groups)]
    most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_descriptors, most_descriptors))
    with _simulator("".join(users + teams)) as configurations:
        start = time.monotonic()
        command = [f"{BUILT}/many_terminals", *configurations]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            assert process.stdout
            if not all(process.stdout.readline() for _ in range(terminals)):
                raise RuntimeError("the terminals did not start")
            size = f"{terminals} terminals" if terminals > 1 else f"{groups} groups"
            return {
                f"{size}, ms until ready": 1000 * (time.monotonic() - start),
                f"{size}, CPU ms": cpu_ms(process.pid),
                f"{size}, resident MB": resident_mb(process.pid),
            }


@contextmanager
def _simulator(scenario: str) -> Iterator[list[str]]:
    """Gives the configuration file of each user."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scenario").write_text(scenario)
        command = [f"{BUILT}/epoc", "sim", "--json", "--listen=127.0.0.1:0", "--scenario=scenario", "--out=."]
        with (
            (folder / "log").open("wb") as log,
            subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=log) as simulator,
        ):
            try:
                while b"listening" not in (folder / "log").read_bytes():
                    if simulator.poll() is not None:
                        raise RuntimeError("the simulator did not start")
                    time.sleep(0.05)
                yield sorted(map(str, folder.glob("*.toml")))
            finally:
                simulator.terminate()
