from pathlib import Path

import numpy as np
import pytest
import skrf
from skrf.io.touchstone import Touchstone

from tests.channel.formats.known import F, H, X, assert_known, refusal_of, ri, s2p, scan, warnings_of, write_scan
from tlma_ctrl import load_config
from tlma_ctrl.channel.formats.notes import Notes
from tlma_ctrl.channel.formats.touchstone import read_touchstone

S21 = -0.3 + 0.4j
ROW = ri(0.1, S21, 0.01, 0.2)
OTHER = ri(0.1, 0.7, 0.01, 0.2)
MA, DB = "0.1 0 0.5 126.869898 0.01 0 0.2 0", "-20 0 -6.0205999 126.869898 -40 0 -14 0"
V2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Number of Frequencies] 1\n"


def read(text, name="x.s2p"):
    Path(name).write_text(text, encoding="utf-8")
    notes = Notes()
    return read_touchstone(Path(name), F, notes), notes.warnings


FORMS = {
    "parameter left out": f"# GHz RI R 50\n10 {ROW}",
    "any order": f"#R 75 ri mhz s\n10000 {ROW}",
    "only the form": f"# RI\n10 {ROW}",
    "form left out": f"# Hz S R 50\n1e10 {MA}",
    "all left out": f"#\n10 {MA}",
    "decibels": f" # KHZ S DB R 50.0 Ohm ! as shown\n+1.0E+07\t{DB}",
    "comments": f"! Port impedance 50 ohm\n! Gamma\n! # MHz S DB\n# GHz S RI R 50\n10 {ROW} ! [End], 1,5\n!Port",
    "a script's comments": f"#\n# freq S11 S21 S12 S22\n% by MATLAB\n# GHz S RI R 50\n10 {ROW}",
    "decimal commas": f"# GHz S RI R 50.0\n9.5 {OTHER}\n10.0 {ROW}".replace(".", ","),
    "commas between": "# GHz S RI R 50\n" + f"10 {ROW}".replace(" ", ", "),
    "semicolons between": "# GHz S RI R 50\n" + f"10 {ROW}".replace(" ", ";").replace(".", ","),
    "Fortran and typography": "# Hz S RI R 50\n1.0D+10 " + ROW.replace("-", "\u2212"),
    "falling": f"# GHz S RI R 50\n11 {OTHER}\n10 {ROW}\n9 {OTHER}",
    "shuffled, with noise": f"# GHz S RI R 50\n11 {OTHER}\n9 {OTHER}\n10 {ROW}\n9 .7 .6 69 .4\n10 .7 .6 69 .4",
    "wrapped": f"# GHz S RI R 50\n11 {ri(0, 1)}\n{ri(0, 0)}\n10 {ri(0.1, S21)}\n{ri(0, 0)}",
    "no reading elsewhere": f"# GHz S RI R 50\n9 {ri(0.1)} 9.91E37 nan 0 0 0 0\n10 9.91E37 0 {ri(S21, 0, 0)}",
    "12_21": f"{V2}[Two-Port Data Order] 12_21\n[Network Data]\n10 {ri(0.1, 0.01, S21, 0.2)}\n[End]\nrest",
    "references": f"{V2}[two-port data order] 21_12\n[Reference] 50\n75\n[Network Data]\n10\n{ROW}\n[Noise Data]\n10 1",
    "information": f"{V2}[Begin Information]\n[Who] 1\n# x\n[End Information]\n[Two-Port Data Order] 21_12\n10 {ROW}",
    **{
        f"{half} {order}": f"{V2}[Two-Port Data Order] {order}\n[Matrix Format] {half}\n10 {ri(0.1, S21, 0.2)}"
        for half in ("Upper", "Lower")
        for order in ("12_21", "21_12")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_file(form):
    for name in ("x.s2p", "x.ts"):
        reading, warnings = read(FORMS[form], name)
        assert reading.matrix[1, 0] == pytest.approx(S21) and not warnings


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"10 {MA}", "magnitude and angle, which is the format's default"),
        (f"! freq ReS11 ImS11 ReS21 ImS21\n10 {ROW}", "real and imaginary parts, as their column headings say"),
        (f"# freq S11(dB) S11(deg)\n10 {DB}", "dB and angle"),
        (f"# S RI\n1e10 {ROW}", "only HZ meets the carrier"),
        (f"# RI\n# MA\n10 {ROW}", "option lines that differ"),
        (f"# RI\n10 {ROW}\n10 {OTHER}", "holds the carrier more than once"),
        (f"{V2}10 {ROW}", "the order of S21 and S12 is in doubt"),
        (f"! f S11 S12 S21 S22\n# RI\n10 {ROW}", "the order of S21 and S12 is in doubt"),
    ],
)
def test_what_is_assumed_is_said(text, warning):
    reading, warnings = read(text)
    assert reading.matrix[1, 0] == pytest.approx(S21) and [warning in each for each in warnings] == [True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("! nothing", "it holds no data"),
        (f"# GHz S XY R 50\n10 {ROW}", "line 1: 'xy' is no word of an option line"),
        (f"# GHz S RI MA\n10 {ROW}", "both RI and MA"),
        (f"# RI\n10 {ROW}\n11 0.1 0", "line 3: this frequency has 3 numbers, and 2 ports need 9"),
        ("# RI\n9 0.1 0\n10 0.2 0\n11 0.3 0", "line 2: this frequency has 3 numbers"),
        (f"# RI\n10 {ROW} 1 2", "this frequency has 11 numbers"),
        (f"# RI\nfreq re im\n10 {ROW}", "line 2: 'freq' is no number"),
        (f"# RI\n10.0 {ROW.replace('.', ',')}", "has a decimal comma"),
        (f"{V2}[Matrix Format] Sparse\n10 {ROW}", "line 5: .matrix format. cannot be 'sparse'"),
        (f"{V2}[Number of Ports] 900\n10 {ROW}", "limit of 65"),
        (f"# MHz RI\n10 {ROW}", "its nearest frequency is 0.01 GHz"),
    ],
)
def test_bad_files(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
@pytest.mark.parametrize("form", ["ri", "ma", "db"])
def test_what_scikit_rf_writes(ports, form):
    s = np.random.default_rng(ports).normal(0, 0.3, (3, ports, ports, 2)) @ [1, 1j]
    skrf.Network(f=[9, 10, 11], f_unit="GHz", s=s).write_touchstone("x", form=form)
    assert read_touchstone(Path(f"x.s{ports}p"), F, Notes()).matrix == pytest.approx(s[1])


@pytest.mark.parametrize(
    "heading",
    [
        "# GHz Z RI R 75\n",
        *(f"{V2.replace(' S ', f' {kind} ')}[Two-Port Data Order] 21_12\n[Reference] 50 20\n" for kind in "ZYHG"),
        f"{V2}[Two-Port Data Order] 12_21\n[Mixed-Mode Order] S2 S1\n",
    ],
)
def test_other_parameters_read_as_in_scikit_rf(heading):
    reading, _ = read(f"{heading}10 {ri(3 + 1j, 0.2 - 0.1j, 0.4j, 0.02 - 0.01j)}\n")
    assert reading.matrix == pytest.approx(Touchstone("x.s2p").get_sparameter_arrays()[1][0])


@pytest.mark.parametrize(
    ("body", "warning"),
    [
        (lambda h: f"! Port impedance 50 ohm\n# GHz S RI R 50\n10 {ri(0.1, h[0], 0.01, 0.2)}\n", None),
        (lambda h: s2p(h).replace(".", ","), None),
        (lambda h: f"# GHz RI R 50\n10 {ri(0.1, h[0], 0.01, 0.2)}\n", None),
        (lambda h: f"{V2}[Two-Port Data Order] 21_12\n[Matrix Format] Upper\n10 {ri(0.1, h[0], 0.2)}\n[End]\n", None),
        (lambda h: f"! freq ReS11 ImS11 ReS21 ImS21\n10 {ri(0.1, h[0], 0.01, 0.2)}\n", "no option line"),
        (lambda h: s2p(h).replace("10000000000", f"{F + 100 * h[0].real:.0f}"), None),
        (lambda h: s2p(h).replace("10000000000", "10005000000"), "the nearest swept frequency, 10.005000 GHz"),
    ],
)
def test_whole_scans(body, warning):
    write_scan(body=body)
    assert_known(scan(), users=1, warning=warning)


def test_a_missing_option_line_is_given_in_the_config():
    write_scan(body=lambda h: s2p(h).partition("\n")[2])
    assert "is negative, so the form is not MA" in refusal_of(scan())
    assert_known(scan(more="option_line: Hz S RI R 50"), users=1)
    assert "option_line: 'complex' is no word" in refusal_of(scan(more="option_line: complex"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "# Hz S RI R 50\n1e10 0 0 9.91E37 9.91E37 0 0 0 0",
            "line 2, S21 of user ann: 9.91e+37 is an instrument's mark",
        ),
        ("# Hz S DB R 50\n1e10 0 0 -9.9E37 0 0 0 0 0", "line 2, S21 of user ann: -9.9e+37 is an instrument's mark"),
        ("# Hz S RI R 50\n1e10 0 0 nan 0 0 0 0 0", "line 2, S21 of user ann: this is not a finite number"),
        (f"# GHz S RI R 50\n10.001 {ROW}", "the files were swept at different frequencies"),
        ("", "it holds no data"),
    ],
)
def test_the_one_bad_file_is_named(text, message):
    write_scan()
    Path("scan/x_15.s2p").write_text(text)
    assert f"x_15.s2p: {message}" in refusal_of(scan())


def test_parameters_that_were_not_measured():
    write_scan(body=lambda h: f"# HZ S RI R 50\n1e10 {ri(0.1, h[0])} 0 0 0 0\n")
    assert "S12 of user ann is zero in every file, so it was not measured; the files hold S21" in refusal_of(
        scan(users="ann: S12")
    )
    assert "S11 of user ann is a reflection" in warnings_of(scan(users="ann: S11"))
    write_scan(body=lambda h: f"# HZ S DB R 50\n1e10 -20 0 -3 {h[0].real} -200 0 -200 0\n")
    assert "is zero in every file" in refusal_of(scan(users="ann: S12"))
    write_scan(lambda i, x: f"y_{x:g}.s3p", lambda h: f"# RI\n10 {ri(0.1, 0, 0)}\n{ri(h[0], 0, 0)}\n{ri(h[1], 0, 0)}\n")
    three_ports = scan("y_{position_mm}.s3p", "ann: S21, bob: S31") + ", ignore: 'x_*'"
    assert_known(three_ports, users=2)
    assert "S13 of user bob is zero in every file" in refusal_of(three_ports.replace("S31", "S13"))


def test_a_scan_that_is_hardly_a_channel():
    write_scan()
    assert "both name S21, so they would be one user" in refusal_of(scan(users="ann: S21, bob: s2_1"))
    assert "users ann and bob have identical gains" in refusal_of(scan(users="ann: S21, bob: S12"))
    Path("scan/x_15.s2p").write_text(s2p([0]))
    assert "x_15.s2p: the gain of user ann is exactly zero" in warnings_of(scan())
    write_scan(body=lambda h: s2p(20 * np.log10(abs(h))))
    assert "the phase never changes" in warnings_of(scan())


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        ("x_{position_m}.s2p", lambda i, x: f"x_{x / 1000 + 1e-18}.s2p"),
        ("x_{position_mm}.s2p", lambda i, x: f"X_{x:+.3E}.S2P"),
        ("x_{position_mm:7.1f}mm.s2p", lambda i, x: f"x_{x:7.1f}mm.s2p"),
        ("x{position_cm}.s2p", lambda i, x: f"x{x / 10:.1f}".replace("-", "m").replace(".", "p") + ".s2p"),
        ("x{position_cm}.s2p", lambda i, x: f"x{x / 10:06.2f}".replace(".", ",") + ".s2p"),
        ("{position_m}.s2p", lambda i, x: f"{x / 1000:.3f}.s2p".replace("0.", ".", 1)),
        ("x_{position_mm}.s2p", lambda i, x: f"x_{x:#.0f}.s2p"),
        ("x_{position_mm}.s2p", lambda i, x: f"x_np.float64({x}).s2p"),
        ("x_{position_mm}_*.s2p", lambda i, x: f"x_{x:g}_1012{i:02}.s2p"),
        ("*{position_cm}.s2p", lambda i, x: f"2026-01-05 10.12.{i:02} beam{x / 10:g}.s2p"),
        ("{position_cm}*.s2p", lambda i, x: f"{x / 10:g}{' (1)' * (i % 2)}.s2p"),
        ("{position_mm}/trace?.s2p", lambda i, x: f"{x:g}/trace{i % 3}.s2p"),
    ],
)
def test_positions_in_names(pattern, name):
    write_scan(name)
    assert_known(scan(pattern), users=1)


def test_numbered_files():
    write_scan(lambda i, x: f"meas_{i + 1}.s2p")
    numbered = "meas_{index}.s2p"
    assert "numbered from 1 to 37; say where they were measured" in refusal_of(scan(numbered))
    stepped = scan(numbered, more="position_step: 5 mm, first_position: -9 cm")
    assert "File number 1 is at -90 mm" in assert_known(stepped, users=1)
    assert_known(scan(numbered, more="position_step: 5 mm") + ", origin: -90 mm", users=1)
    listed = scan(numbered, more=f"positions: [{', '.join(f'{x} mm' for x in X)}]")
    assert_known(listed, users=1)
    Path("scan/meas_20.s2p").unlink()
    assert_known(stepped, users=1, warning="no file has the number 20")
    assert "the files have 36 numbers" in refusal_of(listed)
    assert "goes with {index}" in refusal_of(stepped.replace("index", "position_mm"))
    assert "position_step that is not 0" in refusal_of(stepped.replace("5 mm", "0 mm"))


def test_a_scan_from_the_far_end():
    write_scan(lambda i, x: f"meas_{36 - i:03}.s2p")
    assert_known(scan("meas_{index}.s2p", more="position_step: -5 mm, first_position: 90 mm"), users=1)


@pytest.mark.parametrize(
    "pattern", ["user{user}_x{position_mm}.s2p", "{user}/x{position_mm}.s2p", "u{user}/{user}_{position_mm}.s2p"]
)
def test_one_scan_per_user(pattern):
    for k, user in enumerate(("1", "11")):
        write_scan(lambda i, x, user=user: pattern.format(user=user, position_mm=x), lambda h, k=k: s2p(h[k:]))
    assert_known(scan(pattern, "1: S21, 11: S21"), users=2)
    assert_known(scan(pattern, "1: S21"), users=1, warning="the pattern leaves out 37 Touchstone files")
    assert "0 files match for user 2" in refusal_of(scan(pattern, "1: S21, 2: S21"))


def test_no_file_is_skipped_in_silence():
    write_scan(lambda i, x: f"{x:g}.s2p")
    source = scan("{position_mm}.s2p")
    for name in ("cal.s2p", "._45.s2p", "notes.txt"):
        Path("scan", name).write_text("")
    assert assert_known(source, users=1).endswith("Left out: cal.s2p")
    Path("scan/45.s2p").rename("scan/45.s2p.bak")
    assert_known(source, users=1, warning="leaves out 1 Touchstone file: 45.s2p.bak")
    Path("scan/45.s2p.bak").rename("scan/45 (1).s2p")
    assert "45 (1).s2p: the name holds no position" in refusal_of(source)
    assert "Left out: cal.s2p, 45 (1).s2p" in assert_known(f"{source}, ignore: ['* (1).s2p']", users=1)


def test_when_nothing_matches_the_folder_is_shown():
    write_scan(lambda i, x: f"pos_{x:g}_{i}_b.s2p")
    assert "holds pos_-10_16_b.s2p, pos_-15_15_b.s2p" in refusal_of(scan())
    assert "mark once where the file name holds the position" in refusal_of(scan("pos_*.s2p"))
    assert "its number may be -10 or 16" in refusal_of(scan("*_{position_mm}_*.s2p"))
    assert "cannot list the folder" in refusal_of(scan("gone/{position_mm}.s2p"))


def test_marks_in_the_configs_own_folder_are_no_pattern(monkeypatch):
    Path("{user} runs").mkdir()
    monkeypatch.chdir("{user} runs")
    write_scan()
    assert_known(scan(), users=1)
    assert load_config(Path("lab.yaml").absolute()).channel.gains(X)[:, 0] == pytest.approx(H[:, 0], abs=1e-3)
