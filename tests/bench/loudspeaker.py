"""Finds each packet in what the sound device played."""

from __future__ import annotations

import bisect
import random
import struct
from pathlib import Path
from typing import NamedTuple

from far_end import FRAME, Packet

RATE = 8000
SAMPLES = 160
BLOCK_HEADER = struct.Struct("qqq")
# Either end of a frame may be blended with a neighbour, so this many samples are searched for at each end.
MARK = 24


class Heard(NamedTuple):
    """Milliseconds from a packet's sending, before jitter, to its first sample."""

    to_device: float
    played: float


def unique_frames(seconds: float, rng: random.Random) -> list[bytes]:
    """A-law noise, so that no frame is like another."""
    return [rng.randbytes(SAMPLES) for _ in range(round(seconds / FRAME))]


class Loudspeaker:
    def __init__(self, path: Path) -> None:
        data, at = path.read_bytes(), 0
        self.sound = bytearray()
        self.blocks: list[tuple[int, float, float]] = []
        while at + BLOCK_HEADER.size <= len(data):
            handed_at, played_at, samples = BLOCK_HEADER.unpack_from(data, at)
            self.blocks.append((len(self.sound) // 2, handed_at / 1e9, played_at / 1e9))
            at += BLOCK_HEADER.size + 2 * samples
            self.sound += data[at - 2 * samples : at]

    def seconds_of_sound(self) -> float:
        frames = (self.sound[at : at + 2 * SAMPLES] for at in range(0, len(self.sound), 2 * SAMPLES))
        return FRAME * sum(map(any, frames))

    def find(self, packet: Packet) -> Heard | None:
        for offset in (0, SAMPLES - MARK):
            found = self.sound.find(struct.pack(f"{MARK}h", *map(_expand, packet.payload[offset : offset + MARK])))
            if found >= 0:
                sample = max(0, found // 2 - offset)
                first, *times = self.blocks[bisect.bisect(self.blocks, sample, key=lambda block: block[0]) - 1]
                return Heard(*(1000 * (time + (sample - first) / RATE - packet.spoken_at) for time in times))
        return None


def _expand(code: int) -> int:
    sign, rest = divmod(code ^ 0x55, 128)
    exponent, mantissa = divmod(rest, 16)
    size = (2 * mantissa + 33) << (exponent + 2) if exponent else (2 * mantissa + 1) << 3
    return size if sign else -size
