from pathlib import Path

import numpy as np
import pytest

from tests.channel.formats.known import (
    SWEEP_HZ,
    TURNS,
    WAVELENGTH_MM,
    F,
    H,
    X,
    assert_known,
    load,
    refusal_of,
    true_gains,
    warnings_of,
    write_table,
)

RAIL = "samples: rail.csv"
PLAIN = "user,position_mm,h_re,h_im"
NAMES = ("ann", "bob", "cy")


def rows(cells=lambda x, h: (h.real, h.imag), gains=H):
    return [[NAMES[k], x, *cells(x, h)] for x, each in zip(X, gains, strict=True) for k, h in enumerate(each)]


def db(h):
    return 20 * np.log10(abs(h))


def degrees(h):
    return np.angle(h, deg=True)


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("magnitude,phase_deg", lambda x, h: (abs(h), degrees(h))),
        ("Amplitude,Phase (rad)", lambda x, h: (abs(h), np.angle(h))),
        ("h_re,h_im,mag_db,phase_deg", lambda x, h: (h.real, h.imag, round(db(h), 1), round(degrees(h)))),
        ("mag_db,mag,phase_deg,phase_rad", lambda x, h: (db(h), abs(h), degrees(h), np.angle(h))),
        ("position_lambda,h_re,h_im", lambda x, h: (round(x / WAVELENGTH_MM, 2), h.real, h.imag)),
    ],
)
def test_forms_of_the_gain_and_position(columns, cells):
    write_table(f"user,position_mm,{columns}", rows(cells))
    assert_known(RAIL)


def test_two_forms_that_disagree():
    table = rows(lambda x, h: (h.real, h.imag, db(h), degrees(h) + 30 * (x == 0)))
    write_table(f"{PLAIN},mag_db,phase_deg", table)
    assert "row 56: both h_re + h_im and mag_db + phase_deg are given, and they disagree" in refusal_of(RAIL)
    assert "Left out: mag_db, phase_deg" in assert_known(f"{RAIL}, ignore: mag_db")
    write_table(f"{PLAIN},magnitude,phase_deg", table)
    assert_known(RAIL, warning="the first is used")
    write_table("user,position_mm,magnitude,phase_deg", rows(lambda x, h: (db(h), degrees(h))))
    assert "is negative, so it is no linear magnitude" in refusal_of(RAIL)


@pytest.mark.parametrize("above", ["", "# ", "user,ann\nPosition scan, 2026\n"])
def test_one_user_needs_no_column(above):
    write_table(f"{above}position_mm,mag_db,phase_deg", zip(X, db(H[:, 0]), degrees(H[:, 0]), strict=True))
    assert "1 user" in assert_known(RAIL, users=1)


@pytest.mark.parametrize(
    ("column", "message"),
    [("UE", "there is no `user` column, but there is ue"), ("who", "share a position and disagree.*rename one of who")],
)
def test_several_users_under_another_name_are_not_averaged(column, message):
    write_table(PLAIN.replace("user", column), rows())
    with pytest.raises(ValueError, match=message):
        load(RAIL)


def swept(frequency):
    return [
        [user, x, (h * turn).real, (h * turn).imag, frequency(user, x, hz)]
        for user, x, h in rows(lambda x, h: [h])
        for hz, turn in zip(SWEEP_HZ, TURNS, strict=True)
    ]


@pytest.mark.parametrize(
    ("name", "frequency"),
    [
        ("freq_hz", lambda user, x, hz: hz + NAMES.index(user)),
        ("freq_hz", lambda user, x, hz: hz + 1e6 * NAMES.index(user)),
        ("freq_hz", lambda user, x, hz: np.float32(hz) if x > 0 else hz + x),
        ("f", lambda user, x, hz: hz),
        ("Frequencies", lambda user, x, hz: hz / 1e9),
        ("fMHz", lambda user, x, hz: hz / 1e6),
        ("f_khz,fc", lambda user, x, hz: f"{(hz - F) / 1e3},{F}"),
    ],
)
def test_sweeps(name, frequency):
    write_table(f"{PLAIN},{name}", swept(frequency))
    assert "taken from the sweep in" in assert_known(RAIL)


def test_a_user_or_a_position_that_lacks_the_carrier():
    write_table(f"{PLAIN},freq_hz", swept(lambda user, x, hz: hz + 1e9 * (user == "bob")))
    assert "row 7, user bob: the nearest freq_hz is 1.098e+10" in refusal_of(RAIL)
    table = [row for row in swept(lambda user, x, hz: hz) if (row[0], row[1], row[4]) != ("cy", 5, F)]
    write_table(f"{PLAIN},freq_hz", table)
    assert_known(RAIL, warning="user cy has no row at the carrier for position_mm 5")


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("fc", 10e9, 5.8e9),
        ("f", 10, 5.8),
        ("f0_GHz", 10, 28),
        ("CarrierFrequency", 10000, 5800),
        ("Center freq [MHz]", 10000, 10),
        ("carrier", "10 GHz", "5.8 GHz"),
        ("lambda", 0.03, 0.0517),
        ("wavelength_mm", 29.98, 51.7),
    ],
)
def test_the_carrier_under_any_name(name, right, wrong):
    write_table(f"{PLAIN},{name}", rows(lambda x, h: (h.real, h.imag, right if x == -90 else "")))
    assert " says." in assert_known(RAIL)
    write_table(f"{PLAIN},{name}", rows(lambda x, h: (h.real, h.imag, wrong)))
    assert "array.frequency is 10 GHz; they must agree" in refusal_of(RAIL)
    assert f"Left out: {name}" in assert_known(f"{RAIL}, ignore: ['{name}']")


@pytest.mark.parametrize("title", ["# fc = {} GHz", "Frequency (GHz),{}", "Scan at carrier: {}e9 Hz, IF 1 kHz"])
def test_the_carrier_in_a_title(title):
    write_table(f"{title.format(10)}\n{PLAIN}", rows())
    assert_known(RAIL)
    write_table(f"{title.format(5.8)}\n{PLAIN}", rows())
    assert_known(RAIL, warning="gives the frequency 5.8 GHz")


def test_unused_columns_are_named():
    write_table(f"{PLAIN},Temp (°C),温度,,", rows(lambda x, h: (h.real, h.imag, 21, 21, 5, "")))
    assert "Left out: Temp (°C), 温度, the unnamed column 7" in assert_known(RAIL)
    write_table(f"{PLAIN},delay_ns", rows(lambda x, h: (h.real, h.imag, 21)))
    assert_known(RAIL, warning="delay_ns looks like a delay and is not used")


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("mag_db,phase_deg", lambda x, h: (db(h), 0), "user ann, bob, cy: the phase never changes"),
        ("mag_db,phase_deg", lambda x, h: (db(h), 37), "the phase never changes"),
        ("h_re,h_im", lambda x, h: (db(h), 0), "formatted trace"),
        ("h_re,h_im", lambda x, h: (db(h) - 40, degrees(h)), "look like a magnitude or dB and a phase"),
        ("h_re,h_im", lambda x, h: (abs(h), np.angle(h)), "look like a magnitude or dB and a phase"),
        ("h_re,h_im", lambda x, h: (h.real, h.imag) if x < 80 else (0, 0), "row 104: the gain of user ann is exactly"),
    ],
)
def test_gains_that_are_hardly_a_channel(columns, cells, message):
    write_table(f"user,position_mm,{columns}", rows(cells))
    assert message in warnings_of(RAIL)


@pytest.mark.parametrize(
    ("third", "message"),
    [
        (0 * X, "user cy is silent"),
        (1e-10 * H[:, 2], "user cy is silent"),
        (0 * X + 0.3j, "user cy: the gain and its phase never change"),
        (H[:, 0] * 0.5j, "users ann and cy have the same channel apart from a factor"),
        (H[:, 0] + 0.01 * H[:, 2], "users ann and cy have the same channel, or nearly"),
    ],
)
def test_a_user_who_is_hardly_one(third, message):
    write_table(PLAIN, rows(gains=np.column_stack([H[:, :2], third])))
    assert message in warnings_of(RAIL)


def test_data_that_cannot_be_a_channel():
    write_table(PLAIN, rows(gains=H[:, [0, 1, 0]]))
    assert "users ann and cy have identical gains" in refusal_of(RAIL)
    write_table(PLAIN, rows(gains=0 * H))
    assert "every gain is zero" in refusal_of(RAIL)
    write_table(PLAIN, rows(lambda x, h: (9.91e37 if x == -85 else h.real, h.imag)))
    assert "row 6, column h_re: 9.91e+37 is an instrument's mark for no reading; delete the row (user bob)" in (
        refusal_of(RAIL)
    )


@pytest.mark.parametrize(("count", "message"), [(1, "is sampled at this position only"), (2, "has the shortest scan")])
def test_a_user_made_by_a_typo(count, message):
    write_table(PLAIN, rows())
    Path("rail.csv").write_text(Path("rail.csv").read_text().replace("bob", "bbo", count))
    refusal = refusal_of(RAIL)
    assert f"user bbo {message}" in refusal and "row 3" in refusal


@pytest.mark.parametrize("labels", [(7, 8, 9), ("left", "mid", "right")])
def test_each_antenna_has_a_gain_of_its_own(labels):
    table = [
        [NAMES[k], x, h.real, h.imag, antenna, capture]
        for antenna, first_mm, gain in zip(labels, (-90, -45, 0), (1, 1j, -0.9), strict=True)
        for capture, x in enumerate(first_mm + np.arange(0, 91, 6.0))
        for k, h in enumerate(true_gains(x) * gain)
    ]
    write_table(f"{PLAIN},antenna,capture", table)
    channel = load(RAIL).channel
    fitted = channel.gains(X)
    assert abs(np.vdot(fitted, H)) > 0.999 * np.linalg.norm(fitted) * np.linalg.norm(H)
    assert "48 samples each" in channel.summary[0] and not channel.warnings
    assert "is treated as noise" in warnings_of(f"{RAIL}, ignore: antenna")
    table[4][4] = ""
    write_table(f"{PLAIN},antenna,capture", table)
    assert "row 6, column antenna: the cell is empty" in refusal_of(RAIL)


def test_one_antenna_needs_no_gain():
    write_table(f"{PLAIN},antenna", rows(lambda x, h: (h.real, h.imag, "horn")))
    assert "Left out: antenna" in assert_known(RAIL)
