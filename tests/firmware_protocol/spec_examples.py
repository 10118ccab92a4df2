import re

from firmware_protocol.toolchain import SOURCES

SPEC = (SOURCES / "SPEC.md").read_text(encoding="utf-8")
EXAMPLES = [
    (name, bytes.fromhex(body), bytes.fromhex(frame))
    for name, body, frame in re.findall(r"^\| (.+) \| `([0-9a-f ]+)` \| `([0-9a-f ]+)` \|$", SPEC, re.MULTILINE)
]
EXCHANGE = [
    (name, bytes.fromhex(request), bytes.fromhex(reply))
    for name, request, reply in re.findall(
        r"^\| (.+) \| `([0-9a-f ]+)` \| `([0-9a-f ]+)` \| .+ \|$", SPEC, re.MULTILINE
    )
]
