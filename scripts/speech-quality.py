"""Scores synthetic speech that has gone through the media pipeline. Run scripts/speech-quality."""

from __future__ import annotations

import importlib
import importlib.util
import statistics
import subprocess
import sys
from typing import Any

# Loaded by name: they exist only in the environment that scripts/speech-quality makes.
numpy = importlib.import_module("numpy")
pystoi = importlib.import_module("pystoi")
pesq = importlib.import_module("pesq") if importlib.util.find_spec("pesq") else None

RATE = 8000
LOSS_PERCENTS = (0, 3, 10)
SEEDS = 3
LONGEST_DELAY = RATE // 5
CODECS = {
    "AMR 4.75": ("amr", "max-kbps=4.75"),
    "AMR 12.2": ("amr", ""),
    "Opus": ("opus", "useinbandfec=1"),
    "Opus, no FEC": ("opus", "useinbandfec=0"),
    "PCMA": ("pcma", ""),
    "PCMU": ("pcmu", ""),
}
# The plain `cmn` voice of espeak-ng 1.51 reads Chinese with English sounds.
VOICES = {"English": "en-us", "Mandarin": "cmn-latn-pinyin"}
SENTENCES = {
    "English": (
        "Team two, the east stairs are blocked. Go round by the loading dock and report.",
        "We have found three people on the fourth floor. Send a stretcher and more water.",
        "The river has risen half a metre since noon. Move all vehicles to the school yard.",
    ),
    "Mandarin": (
        "二组注意。东侧楼梯已经堵塞。请从卸货区绕行并报告。",
        "我们在四楼发现三名被困人员。请送担架和饮用水。",
        "河水从中午起上涨了半米。所有车辆转移到学校操场。",
    ),
}


def run(command: list[str], given: bytes = b"") -> bytes:
    return subprocess.run(
        command, input=given, stdout=subprocess.PIPE, check=True
    ).stdout


def speak(voice: str, sentence: str) -> bytes:
    """The sentence as 16-bit PCM, after a second of silence in which playout learns the link."""
    wav = run(["espeak-ng", "-v", voice, "--stdout", sentence])
    convert = (
        f"sox -V1 -D -t wav - -t raw -b 16 -e signed -L - gain -6 rate {RATE} pad 1 0"
    )
    return run(convert.split(), wav)


def samples(pcm: bytes) -> Any:
    return numpy.frombuffer(pcm, "<i2").astype(float)


def score(spoken_pcm: bytes, heard_pcm: bytes) -> list[float]:
    """STOI, and PESQ if it is installed, once the pipeline's delay is taken off."""
    spoken, heard = samples(spoken_pcm), samples(heard_pcm)
    padded = numpy.pad(heard, (0, LONGEST_DELAY))[: len(spoken) + LONGEST_DELAY]
    delay = int(abs(numpy.correlate(padded, spoken)).argmax())
    heard = padded[delay : delay + len(spoken)]
    scores = [pystoi.stoi(spoken, heard, RATE)]
    if pesq:
        scores.append(pesq.pesq(RATE, spoken, heard, "nb"))
    return scores


def cell(transmit: list[str], recordings: list[bytes]) -> str:
    """The mean scores, with each recording meeting losses of its own."""
    runs = [
        score(spoken, run([*transmit, str(seed)], spoken))
        for seed, spoken in enumerate(recordings * SEEDS)
    ]
    return " / ".join(
        f"{statistics.mean(scores):.2f}" for scores in zip(*runs, strict=True)
    )


def main(transmit: str) -> None:
    print("STOI / PESQ\n" if pesq else "STOI\n")
    print("| codec | speech |", *(f"{loss}% loss |" for loss in LOSS_PERCENTS))
    print("|---" * (2 + len(LOSS_PERCENTS)) + "|")
    speech = {
        name: [speak(VOICES[name], s) for s in SENTENCES[name]] for name in VOICES
    }
    for name, codec in CODECS.items():
        for language, recordings in speech.items():
            cells = (
                cell([transmit, *codec, str(loss)], recordings)
                for loss in LOSS_PERCENTS
            )
            print(
                f"| {name} | {language} |", *(f"{text} |" for text in cells), flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1])
