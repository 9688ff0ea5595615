"""One run of each measurement of a program. Each returns its figures by name."""

from __future__ import annotations

import math
import random
import re
import statistics
import time
from pathlib import Path

from far_end import AMR, FRAME, PCMA, RELEASE, Codec, burst
from loudspeaker import Loudspeaker, unique_frames
from programs import Figures, Program, Running, Usage, registered, resident_mb

VOICE_SECONDS = 6
HEARTBEAT_SECONDS = 30
# Where bursts begin within the sound device's 20 ms period, so that the delay does not depend on one phase.
PHASES = (0.0025, 0.0075, 0.0125, 0.0175)


def idle(program: Program) -> Figures:
    """Measures over two heartbeats, which includes baresip's check of the network once a minute."""
    with registered(program) as running:
        far_end, seconds = running.far_end, 2 * HEARTBEAT_SECONDS
        # Wait until the start-up activity has ended.
        far_end.run_for(12)
        before, heartbeats, traffic = running.usage(), far_end.heartbeats, far_end.bytes_both_ways
        far_end.run_for(seconds)
        wake_ups = _since(before, running).wake_ups
        figures = {"idle wake-ups a second": wake_ups / seconds, "resident MB, idle": resident_mb(running.process.pid)}
        if program.is_ours:
            figures["wake-ups for each heartbeat"] = wake_ups / (far_end.heartbeats - heartbeats)
            figures["kB for each idle hour"] = (far_end.bytes_both_ways - traffic) * 3.6 / seconds
        return figures


def voice(program: Program, codec: Codec) -> Figures:
    """Measures sending. Then measures receiving the same voice, in a process with no microphone."""
    sending, payloads, figures = _send(program, codec, counts=False)
    receiving = _receive(program, codec, payloads, counts=False)
    for way, usage in (("send", sending), ("receive", receiving)):
        figures[f"CPU ms a second, {codec.name}, {way}"] = usage.cpu_ms / VOICE_SECONDS
        figures[f"wake-ups a second, {codec.name}, {way}"] = usage.wake_ups / VOICE_SECONDS
    return figures


def size(program: Program) -> Figures:
    """The code that is loaded in an AMR call, except the C library, ALSA and the bench's own parts."""
    with registered(program, AMR, speaks=True) as running:
        running.far_end.call(AMR)
        running.toggle_key()
        running.far_end.expect("voice", lambda: running.far_end.voice)
        mappings = Path(f"/proc/{running.process.pid}/maps").read_text().splitlines()
    files = {Path(line.split(maxsplit=5)[5]) for line in mappings if " r-xp " in line and "/" in line}
    excluded = r"ld-|lib(c|m|gcc_s|resolv|asound)\.|sound_device|ptt"
    counted = [file for file in files if not re.match(excluded, file.name)]
    return {"MB of code, with TLS and codecs": sum(file.stat().st_size for file in counted) / 1e6}


def allocations(program: Program, codec: Codec) -> Figures:
    sending, payloads, _ = _send(program, codec, counts=True)
    receiving = _receive(program, codec, payloads, counts=True)
    return {
        f"allocations a frame, {codec.name}, {way}": usage.allocations * FRAME / VOICE_SECONDS
        for way, usage in (("send", sending), ("receive", receiving))
    }


def delay(program: Program, jitter_ms: int, seed: int) -> Figures:
    """Measures four bursts of 3 s, each from a new talker, after one in which the jitter buffer can adapt."""
    rng = random.Random(seed)
    with registered(program) as running:
        running.far_end.call(PCMA)
        bursts = []
        for phase in (0, *PHASES):
            start = (math.ceil(time.monotonic() / FRAME) + 2) * FRAME + phase
            bursts.append(burst(PCMA, unique_frames(3, rng), start, rng, jitter_ms / 1000))
            running.far_end.talk(bursts[-1])
            running.far_end.run_for(0.6)
        loudspeaker = Loudspeaker(running.folder / "speaker")
    found = [[loudspeaker.find(packet) for packet in packets] for packets in bursts]
    heard = [[frame for frame in frames if frame] for frames in found[1:]]
    link = f"0 to {jitter_ms} ms of jitter" if jitter_ms else "clean link"

    def lost_ms(step: int) -> float:
        return 1000 * FRAME * max([bool(frame) for frame in frames[::step]].index(True) for frames in found)

    return {
        f"receive delay, ms, {link}": statistics.mean(statistics.median(f.to_device for f in b) for b in heard),
        f"with the card's buffer, {link}": statistics.mean(statistics.median(f.played for f in b) for b in heard),
        f"ms lost at a start, {link}": lost_ms(1),
        f"ms lost at an end, {link}": lost_ms(-1),
        f"% of frames not played, {link}": 100 - 100 * sum(map(len, heard)) / sum(map(len, found[1:])),
    }


def key_press(program: Program) -> Figures:
    """The time from writing the example's key line to the kernel's timestamp on the floor request."""
    with registered(program, speaks=True) as running:
        far_end, times = running.far_end, []
        far_end.call(PCMA)
        for _ in range(300):
            far_end.floor_messages.clear()
            pressed_at = time.time()
            running.toggle_key()
            far_end.expect("floor request", lambda: far_end.floor_messages)
            times.append(1000 * (far_end.requested_at - pressed_at))
            running.toggle_key()
            far_end.expect("floor release", lambda: RELEASE in far_end.floor_messages)
            far_end.run_for(0.03)
    return {
        "key press to first datagram, ms, median": statistics.median(times),
        "key press to first datagram, ms, 99th percentile": statistics.quantiles(times, n=100)[-1],
    }


def _send(program: Program, codec: Codec, counts: bool) -> tuple[Usage, list[bytes], Figures]:
    with registered(program, codec, speaks=True, counts=counts) as running:
        far_end = running.far_end
        far_end.call(codec)
        if program.is_ours:
            running.toggle_key()
        far_end.run_for(2)
        before, earlier, traffic = running.usage(), len(far_end.voice), far_end.bytes_both_ways
        far_end.run_for(VOICE_SECONDS)
        usage = _since(before, running)
        if (len(far_end.voice) - earlier) * FRAME < 0.95 * VOICE_SECONDS:
            raise RuntimeError(f"only {len(far_end.voice) - earlier} frames were sent in {VOICE_SECONDS} s")
        figures = {
            f"resident MB, in a call, {codec.name}": resident_mb(running.process.pid),
            f"kB for each minute of talk, {codec.name}": (far_end.bytes_both_ways - traffic) * 0.06 / VOICE_SECONDS,
        }
        return usage, far_end.voice, figures


def _receive(program: Program, codec: Codec, payloads: list[bytes], counts: bool) -> Usage:
    with registered(program, codec, counts=counts) as running:
        far_end, measured = running.far_end, round(VOICE_SECONDS / FRAME)
        far_end.call(codec)
        packets = burst(codec, payloads, time.monotonic() + FRAME + PHASES[1], random.Random(0))
        far_end.announce(packets[0])
        far_end.play(packets[:-measured])
        before = running.usage()
        far_end.play(packets[-measured:])
        usage = _since(before, running)
        if far_end.voice or Loudspeaker(running.folder / "speaker").seconds_of_sound() < VOICE_SECONDS:
            raise RuntimeError("the voice was not played, or some was sent meanwhile")
        return usage


def _since(before: Usage, running: Running) -> Usage:
    now = running.usage()
    return Usage(now.cpu_ms - before.cpu_ms, now.wake_ups - before.wake_ups, now.allocations - before.allocations)
