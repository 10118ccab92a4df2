import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import DRIFT_DATA, AxisStatus, Command, Fault, Hello, Reply, Request, Result
from tests.firmware_protocol.spec_examples import EXAMPLES, SPEC

bodies = st.lists(st.binary(min_size=3, max_size=48), max_size=6)


@pytest.mark.parametrize(("name", "body", "frame"), EXAMPLES)
def test_the_specs_examples(name, body, frame):
    assert encode_frame(body) == frame and FrameDecoder().feed(frame) == [body]
    message = Reply.unpack(body) or Request.unpack(body)
    assert message.pack() == body
    assert name.startswith("its reply" if isinstance(message, Reply) else Command(message.command).name)


def test_the_examples_mean_what_the_spec_says():
    by_name = {name: body for name, body, _ in EXAMPLES}
    assert Request.unpack(by_name["MOVE axis 1 to 1000"]) == (5, Command.MOVE, (1, 1000))
    assert Hello.unpack(Reply.unpack(EXAMPLES[1][1]).data) == (1, 16, 10000, 40000, 1, 0, 0)
    assert Hello.unpack(Reply.unpack(EXAMPLES[2][1]).data) == (1, 16, 10000, 40000, 2, 0x1122334455667788, 0)
    assert Hello.unpack(Reply.unpack(EXAMPLES[3][1]).data)[-3:] == (3, 0x1122334455667788, 0x54123456)
    assert Request.unpack(by_name["JOG axis 1 by -80 at 400 steps/s"]).arguments == (1, -80, 400)
    assert Request.unpack(by_name["SET_ID 0x1122334455667788"]).arguments == (0x1122334455667788,)
    (drift,) = (Reply.unpack(body) for name, body in by_name.items() if name.startswith("its reply: -3"))
    assert (drift.command, DRIFT_DATA.unpack(drift.data)) == (Command.DRIFT, (-3,))
    assert AxisStatus.unpack_all(Reply.unpack(by_name["its reply: at 256, moving, homed"]).data) == [
        (256, True, True, False, 0)
    ]


def test_the_specs_tables_hold_every_code():
    for member in (*Command, *Result, *list(Fault)[1:]):
        assert f"| {member.value} | {member.name} |" in SPEC


@given(bodies, st.lists(st.integers(0, 400)))
def test_any_splitting(sent, cuts):
    stream, decoder = b"".join(map(encode_frame, sent)), FrameDecoder()
    pieces = [stream[a:b] for a, b in itertools.pairwise([0, *sorted(cuts), None])]
    assert [body for piece in pieces for body in decoder.feed(piece)] == sent


@given(bodies, st.data())
def test_noise_between_frames_loses_none(sent, data):
    stream = b"".join(data.draw(st.binary(max_size=300)) + encode_frame(body) for body in sent)
    assert FrameDecoder().feed(stream) == sent


@pytest.mark.parametrize(("name", "body", "frame"), EXAMPLES)
def test_no_single_damaged_byte_gives_another_message(name, body, frame):
    for i in range(len(frame)):
        for replacement in (b"", frame[i : i + 1] * 2, *(bytes([value]) for value in range(256))):
            decoded = FrameDecoder().feed(frame[:i] + replacement + frame[i + 1 :] + frame)
            assert set(decoded) == {body}
