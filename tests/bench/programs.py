"""Starts baresip or our C example against a far end, and reads what it costs."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from far_end import GROUP, LOOPBACK, PCMA, USER, Codec, FarEnd

# Where scripts/bench has put the example, the sound device and the speech.
BUILT = Path(os.environ.get("BENCH_BUILT", "."))

Figures = dict[str, float]


@dataclass(frozen=True)
class Program:
    """One program, with the settings that a row of the table varies."""

    name: str
    jitter_buffer: str = ""
    processing: bool = False

    @property
    def is_ours(self) -> bool:
        return not self.jitter_buffer


EPOC = Program("epoc")
EPOC_PROCESSING = Program("epoc with processing", processing=True)
BARESIP = Program("baresip", jitter_buffer="5-10")
BARESIP_TUNED = Program("baresip tuned", jitter_buffer="2-10")


class Usage(NamedTuple):
    cpu_ms: float
    wake_ups: int
    allocations: int


@dataclass
class Running:
    process: subprocess.Popen[bytes]
    far_end: FarEnd
    folder: Path

    def toggle_key(self) -> None:
        assert self.process.stdin
        self.process.stdin.write(b"\n")

    def usage(self) -> Usage:
        """Totals for all threads. A wake-up is counted when a thread goes back to sleep."""
        threads = Path(f"/proc/{self.process.pid}/task").glob("*/status")
        return Usage(
            cpu_ms(self.process.pid),
            sum(_field(thread, "voluntary_ctxt_switches") for thread in threads),
            int.from_bytes((self.folder / "allocations").read_bytes(), "little"),
        )


def cpu_ms(pid: int) -> float:
    process_clock = -8 * pid - 6
    return 1000 * time.clock_gettime(process_clock)


def resident_mb(pid: int) -> float:
    return _field(Path(f"/proc/{pid}/smaps_rollup"), "Rss") * 1024 / 1e6


@contextmanager
def registered(program: Program, codec: Codec = PCMA, speaks: bool = False, counts: bool = False) -> Iterator[Running]:
    """`speaks` connects the microphone, and `counts` the counter of allocations."""
    with tempfile.TemporaryDirectory() as name, closing(FarEnd()) as far_end:
        folder = Path(name)
        (folder / "speaker").touch()
        (folder / "allocations").write_bytes(bytes(8))
        (folder / "alsa.conf").write_text(
            f'pcm_type.bench.lib "{BUILT}/sound_device.so"\npcm.default.type bench\npcm.nothing.type null\n'
        )
        environment = {"HOME": name, "ALSA_CONFIG_PATH": f"{name}/alsa.conf", "BENCH_SPEAKER": f"{name}/speaker"}
        if speaks:
            environment["BENCH_MICROPHONE"] = f"{BUILT}/speech.pcm"
        if counts:
            environment |= {"LD_PRELOAD": f"{BUILT}/count.so", "ALLOCATIONS": f"{name}/allocations"}
        command = (_configure_epoc if program.is_ours else _configure_baresip)(program, codec, far_end, folder)
        with (
            (folder / "log").open("wb") as log,
            subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment) as process,
        ):
            try:
                far_end.expect("REGISTER", lambda: far_end.contact)
                far_end.run_for(0.3)
                yield Running(process, far_end, folder)
            except Exception as error:
                said = (folder / "log").read_text(errors="replace")[-3000:]
                raise RuntimeError(f"{program.name}: {error}\n{said}") from error
            finally:
                process.kill()


def _configure_epoc(program: Program, codec: Codec, far_end: FarEnd, folder: Path) -> list[str]:
    (folder / "epoc.toml").write_text(f"""
        account = {{ number = "{USER}", group = "{GROUP}" }}
        server = {{ address = "{far_end.address}" }}
        audio = {{ codecs = ["{codec.name}"], tones = false, processing = {str(program.processing).lower()} }}
    """)
    return [f"{BUILT}/ptt", f"{folder}/epoc.toml"]


def _configure_baresip(program: Program, codec: Codec, far_end: FarEnd, folder: Path) -> list[str]:
    binary = Path(shutil.which("baresip") or "baresip").resolve()
    settings = {
        "module_path": f"{binary.parent.parent}/lib/baresip/modules",
        "poll_method": "epoll",
        "net_interface": LOOPBACK,
        "sip_listen": f"{LOOPBACK}:0",
        "dns_server": far_end.address,
        "audio_path": str(folder),
        "audio_source": "alsa,default",
        "audio_player": "alsa,default",
        "audio_alert": "alsa,nothing",
        "audio_buffer": "20-160",
        "jitter_buffer_delay": program.jitter_buffer,
    }
    modules = ["alsa", "g711" if codec == PCMA else codec.name, "account", "menu"]
    lines = [f"{key} {value}\n" for key, value in settings.items()] + [f"module {name}.so\n" for name in modules]
    (folder / "config").write_text("".join(lines))
    (folder / "accounts").write_text(f"<sip:{USER}@{far_end.address}>;answermode=auto;regint=3600\n")
    return [str(binary), "-4", "-f", str(folder)]


def _field(path: Path, name: str) -> int:
    return int(re.findall(rf"^{name}:\s*(\d+)", path.read_text(), re.MULTILINE)[0])
