"""The scripted server that both programs use: a registrar, and the other end of one call."""

from __future__ import annotations

import random
import re
import select
import socket
import struct
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

LOOPBACK = "127.0.0.1"
USER, TALKER, GROUP = "32820200", "32820201", "32820900"
FRAME = 0.020
REQUEST, GRANTED, TAKEN, RELEASE, IDLE = 0, 1, 2, 4, 5
IP_AND_UDP_HEADERS = 28
SO_TIMESTAMPNS = 35


class Codec(NamedTuple):
    name: str
    payload_type: int
    attributes: tuple[str, ...]


PCMA = Codec("pcma", 8, ("rtpmap:8 PCMA/8000",))
AMR = Codec("amr", 96, ("rtpmap:96 AMR/8000", "fmtp:96 octet-align=1"))


@dataclass
class Packet:
    """One frame of a burst. Times are those of `time.monotonic`."""

    spoken_at: float
    sent_at: float
    header: bytes
    payload: bytes


def burst(codec: Codec, payloads: Iterable[bytes], start: float, rng: random.Random, jitter: float = 0) -> list[Packet]:
    """The packets of a new talker, with a new SSRC, sequence number and timestamp."""
    source, sequence, timestamp = rng.getrandbits(32), rng.getrandbits(15), rng.getrandbits(31)
    packets = []
    for index, payload in enumerate(payloads):
        kind = codec.payload_type + 128 * (index == 0)
        header = struct.pack(">BBHII", 128, kind, sequence + index, timestamp + 160 * index, source)
        spoken_at = start + index * FRAME
        packets.append(Packet(spoken_at, spoken_at + rng.random() * jitter, header, payload))
    return packets


class FarEnd:
    """Answers whatever the program sends, for as long as one of its methods is waiting."""

    def __init__(self) -> None:
        self.sip, self.rtp, self.floor = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(3))
        for port in (self.sip, self.rtp, self.floor):
            port.bind((LOOPBACK, 0))
            port.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self.address = f"{LOOPBACK}:{self.sip.getsockname()[1]}"
        self.peers: dict[socket.socket, tuple[str, int]] = {}
        self.contact = self.answer = ""
        self.codec = PCMA
        self.voice: list[bytes] = []
        self.floor_messages: list[int] = []
        # The kernel's receive timestamp, on the clock of `time.time`.
        self.requested_at = 0.0
        self.heartbeats = 0
        self.bytes_both_ways = 0

    def close(self) -> None:
        for port in (self.sip, self.rtp, self.floor):
            port.close()

    def run_until(self, end: float, done: Callable[[], object] = bool) -> None:
        while not done() and (left := end - time.monotonic()) > 0:
            for port in select.select([self.sip, self.rtp, self.floor], [], [], left)[0]:
                self._receive(port)

    def run_for(self, seconds: float) -> None:
        self.run_until(time.monotonic() + seconds)

    def expect(self, what: str, done: Callable[[], object]) -> None:
        self.run_until(time.monotonic() + 10, done)
        if not done():
            raise TimeoutError(f"no {what} within 10 s")

    def call(self, codec: Codec) -> None:
        self.codec = codec
        description = [
            *("v=0", f"o=bench 1 1 IN IP4 {LOOPBACK}", "s=-", f"c=IN IP4 {LOOPBACK}", "t=0 0"),
            f"m=audio {self.rtp.getsockname()[1]} RTP/AVP {codec.payload_type}",
            *(f"a={attribute}" for attribute in (*codec.attributes, "ptime:20")),
            f"m=application {self.floor.getsockname()[1]} udp TBCP\r\n",
        ]
        extension = f"pttCall;CallType=3;PrioAttribute=0;Priority=9;CallerMDN={TALKER};InactiveTime=600"
        headers = [f"To: <sip:{USER}@{self.address}>", f"Ptt-Extension: {extension}", "Content-Type: application/sdp"]
        self._request("INVITE", headers, "\r\n".join(description))
        self.expect("answer to the INVITE", lambda: self.answer)
        self._request("ACK", re.findall(r"^To:[^\r]*", self.answer, re.MULTILINE))
        for medium, port in re.findall(r"^m=(\w+) ([1-9]\d*)", self.answer, re.MULTILINE):
            self.peers[self.rtp if medium == "audio" else self.floor] = (LOOPBACK, int(port))
        self._send_floor(IDLE)
        self.run_for(0.5)

    def talk(self, packets: list[Packet]) -> None:
        """Sends a burst, between a Taken and an Idle if the program has floor control."""
        self.announce(packets[0])
        self.play(packets)
        self._send_floor(IDLE)

    def announce(self, first: Packet) -> None:
        talker = f"sip:{TALKER}@{LOOPBACK}".encode()
        self._send_floor(TAKEN, first.header[8:] + bytes([1, len(talker)]) + talker)

    def play(self, packets: list[Packet]) -> None:
        for packet in sorted(packets, key=lambda packet: packet.sent_at):
            self.run_until(packet.sent_at)
            self._send(self.rtp, packet.header + packet.payload)

    def _receive(self, port: socket.socket) -> None:
        data, stamps, _, source = port.recvmsg(65535, 64)
        self.bytes_both_ways += len(data) + IP_AND_UDP_HEADERS
        if port is self.sip:
            self.peers[port] = source
            self._handle_sip(data.decode())
        elif port is self.rtp and len(data) > 12 and data[1] % 128 == self.codec.payload_type:
            self.voice.append(data[12:])
        elif port is self.floor and data[8:12] == b"PoC1":
            self.floor_messages.append(data[0] % 32)
            if self.floor_messages[-1] == REQUEST:
                seconds, nanoseconds = struct.unpack("qq", stamps[0][2])
                self.requested_at = seconds + nanoseconds / 1e9
                self._send_floor(GRANTED, bytes([101, 2, 255, 255]))
            elif self.floor_messages[-1] == RELEASE:
                self._send_floor(IDLE)

    def _handle_sip(self, message: str) -> None:
        if message.startswith("SIP/2.0"):
            self.answer = message if message.startswith("SIP/2.0 200") else self.answer
            return
        headers = re.findall(r"^(?:Via|From|To|Call-ID|CSeq):[^\r]*", message, re.MULTILINE)
        if message.startswith("REGISTER"):
            self.contact = re.findall(r"^Contact:.*?<(.*?)>", message, re.MULTILINE)[0]
            headers += [f"Contact: <{self.contact}>;expires=3600", "Ptt-Extension: pttRegister;GrpUpdate=0"]
        elif message.startswith("OPTIONS"):
            self.heartbeats += 1
            headers += ["Ptt-Extension: pttHeartBeat;LifeTime=30"]
        self._send_sip("SIP/2.0 200 OK", headers)

    def _request(self, method: str, headers: list[str], body: str = "") -> None:
        group = f"<sip:{GROUP}@{self.address}>"
        dialog = [f"From: {group};tag=bench", f"Contact: {group}", "Call-ID: bench-call", f"CSeq: 1 {method}"]
        route = [f"Via: SIP/2.0/UDP {self.address};branch=z9hG4bK-{method}", "Max-Forwards: 70"]
        self._send_sip(f"{method} {self.contact} SIP/2.0", route + dialog + headers, body)

    def _send_sip(self, start: str, headers: list[str], body: str = "") -> None:
        head = "".join(f"{line}\r\n" for line in (start, *headers, f"Content-Length: {len(body)}"))
        self._send(self.sip, f"{head}\r\n{body}".encode())

    def _send_floor(self, subtype: int, body: bytes = b"") -> None:
        body += bytes(-len(body) % 4)
        self._send(self.floor, struct.pack(">BBHI4s", 128 + subtype, 204, 2 + len(body) // 4, 1, b"PoC1") + body)

    def _send(self, port: socket.socket, data: bytes) -> None:
        if port in self.peers:
            self.bytes_both_ways += port.sendto(data, self.peers[port]) + IP_AND_UDP_HEADERS
