import random
import re
import subprocess
from pathlib import Path

import pytest

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.toolchain import SOURCES, WARNINGS
from tests.firmware_protocol.spec_examples import EXAMPLES


@pytest.fixture(scope="module")
def core(tool, tmp_path_factory):
    program = tmp_path_factory.mktemp("core") / "core_on_host"
    flags = [
        *WARNINGS,
        "-Werror",
        "-O1",
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
        "-I",
        SOURCES / "core",
    ]
    sources = [*(SOURCES / "core").glob("*.c"), Path(__file__).with_name("core_on_host.c")]
    subprocess.run([tool("cc"), *flags, *sources, "-o", program], check=True)
    # The core has no heap, and the leak checker cannot run in some containers.
    return lambda *arguments: subprocess.check_output(
        [program, *arguments], text=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
    )


def test_the_specs_examples(core):
    assert len(EXAMPLES) >= 12
    for _, body, frame in EXAMPLES:
        assert core("encode", body.hex()).split() == [frame.hex()]
        assert core("decode", frame.hex()).split() == [body.hex()]


def test_both_codecs_agree_on_a_noisy_stream(core):
    rng = random.Random(0)
    stream = bytearray(b"".join(encode_frame(bytes(rng.choices([0, 0, 1, 255], k=3 + n % 46))) for n in range(92)))
    for _ in range(40):
        stream[rng.randrange(len(stream))] = rng.randrange(256)
    expected = [body.hex() for body in FrameDecoder().feed(bytes(stream))]
    assert 40 < len(expected) < 92 and core("decode", stream.hex()).split() == expected


def test_ten_million_bad_bytes_move_nothing(core):
    fed, replies, pulses, afterwards = map(int, re.findall(r"\d+", core("fuzz", "10000000", "1")))
    assert fed >= 10_000_000 and (replies, pulses, afterwards) == (0, 0, 50)


def test_wild_but_intact_requests_trip_no_sanitizer(core):
    _, replies, pulses = map(int, re.findall(r"\d+", core("wild", "2000000", "1")))
    assert replies > 50_000 and pulses > 0
