import pytest

from tests.support import ARRAY, MOTORS, RANDOM, WAVELENGTH_MM, write_config
from tlma_ctrl import InputError, load_config
from tlma_ctrl.config.hardware import load_hardware

BLOCK = """array:
  frequency: 10 GHz
  length: 24 lambda
  subarrays: 4
  elements_per_subarray: 3
  alpha: 0.375
"""


def refusal(tmp_path, text):
    (tmp_path / "lab.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as caught:
        load_config(tmp_path / "lab.yaml")
    return str(caught.value).replace(f"{tmp_path}/", "")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("10 GHz", each) for each in ("10GHz", "10e9 Hz", "1e4 mhz", "10\u00a0GHz")),
        *(("24 lambda", each) for each in ("24λ", "719.5018992mm", "71.95018992 cm", "719501.8992 µm", "48/2 lambda")),
        *(("0.375", each) for each in ("3/8", "375e-3", "37.5 %", '"0.375"')),
        ("alpha: 0.375", "subarray_length: 9/4 λ"),
        ("subarrays: 4", "subarrays: 04"),
    ],
)
def test_spellings_of_one_array(tmp_path, old, new):
    geometry = load_config(write_config(tmp_path, array=BLOCK.replace(old, new))).rig.geometry
    sizes = geometry.wavelength_mm, geometry.length_mm / 24, geometry.subarray_length_mm / 2.25
    assert sizes == pytest.approx([WAVELENGTH_MM] * 3) and geometry.subarrays == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings(tmp_path, encoding, ending):
    clean = load_config(write_config(tmp_path, array=BLOCK))
    (tmp_path / "other.yaml").write_bytes(f"# Büro\n{BLOCK}{RANDOM}{MOTORS}".replace("\n", ending).encode(encoding))
    assert load_config(tmp_path / "other.yaml").rig == clean.rig


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("24 lambda", "720", "lab.yaml:3: array.length: '720' has no unit"),
        ("24 lambda", "24 feet", "unknown unit"),
        ("24 lambda", "0,72 m", "write a decimal point"),
        ("24 lambda", "-3 m", "greater than 0"),
        ("24 lambda", "1e999 m", "not a finite number"),
        ("24 lambda", "24 km", "unknown unit"),
        ("24 lambda", "2001 lambda", "the limit is 2000"),
        ("0.375", "3/0", "not a finite number"),
        ("0.375", "0.2", "the antennas do not fit"),
        ("0.375", "", "lab.yaml:6: array.alpha"),
        ("alpha: 0.375", "subarray_length: 7 lambda", "the carriages do not fit"),
        ("alpha: 0.375", "alpha: 0.375\n  subarray_length: 2 lambda", "exactly one of"),
        ("subarrays: 4", "subarrays: 4.5", "not a whole number"),
        ("subarrays: 4", "subarrays: 1000", "the limit is 1024"),
        ("subarrays: 4", "subarays: 4", "lab.yaml:4: array.subarays: unknown key; did you mean 'subarrays'?"),
        (
            "subarrays: 4",
            "subarrays: 4\n  subarrays: 2",
            "lab.yaml:5: array.subarrays: this key is repeated (first on line 4)",
        ),
        ("  subarrays", "\tsubarrays", "lab.yaml:4: a tab in the indentation"),
        ("subarrays: 4", "subarrays: [4", "not valid YAML"),
        ("subarrays: 4", "subarrays: !!python/name:os.system 4", "is not supported"),
        ("0.375", "0.375\n  start: sideways", "spread, packed or"),
        ("0.375", "0.375\n  start: {q: [0 mm], d: [[9 mm]]}", "must have 4 carriage positions"),
        ("0.375", "0.375\nversion: 2", "reads version 1"),
    ],
)
def test_bad_arrays(tmp_path, old, new, message):
    found = refusal(tmp_path, BLOCK.replace(old, new) + RANDOM)
    assert message in found and "\n" not in found


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("optimizer: {keep_rate: 0.9, min_rate: 3}", "at most one of"),
        ("optimizer: {method: ao-pso, keep_rate: 0.9}", "need `method: certified`"),
        ("optimizer: {method: pso}", "'certified' or 'ao-pso'"),
        ("motors: {s1: {speed: 100}}", "no unit"),
        ("motors: {s1.e4: {speed: 9 mm/s}}", "neither a layer nor an axis; did you mean"),
        ("motors: {element: {clearance: 1 mm}}", "it belongs under array"),
        ("motors: {s1: {steps_per_mm: 1e12}}", "steps_per_mm must be between"),
        ("controllers: {a: {axes: {s1: 0, S2: 1}}}", "no axis 'S2'; did you mean 's2'?"),
        ("controllers: {a: {axes: {s1: 0}}}", "not mapped to any controller: s2, s3"),
        ("controllers: {a: {axes: {s1: 0}}, b: {axes: {s1: 0}}}", "s1 is mapped twice"),
        ("---\nmore: 1", "a second YAML document"),
    ],
)
def test_bad_sections(tmp_path, rest, message):
    assert message in refusal(tmp_path, ARRAY + RANDOM + rest)


@pytest.mark.parametrize(
    ("axes", "message"),
    [("{s1: X, s2: x}", "channel X is mapped twice"), ("{s1: X, s2: 2}", "'2' is not a grbl channel")],
)
def test_bad_channels_of_a_controller(tmp_path, axes, message):
    array = (
        "array: {frequency: 10 GHz, length: 1 m, subarrays: 2, elements_per_subarray: 1, subarray_length: 0.5 lambda}\n"
    )
    assert message in refusal(tmp_path, f"{array}{RANDOM}controllers: {{a: {{protocol: grbl, axes: {axes}}}}}")


def test_all_errors_are_shown_at_once(tmp_path):
    text = BLOCK + (
        "channel: {snr_db: 1, paths: none.csv}\noptimizer: {sed: 1}\nmotors: {s1: {speed: 3}}\nmotors: {s1: {speed: 3}}"
    )
    assert [line.split(":")[1] for line in refusal(tmp_path, text).split("\n")] == ["7", "8", "10", "10"]


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOMB, "limit of 50000 values"),
        ("a: " + "[" * 30 + "]" * 30, "limit of 20 levels"),
        ("a: &a 1\nb: [" + "*a, " * 1001 + "]", "limit of 1000 aliases"),
        ("a: &a [*a]", "no complete anchor"),
        ("#" * 2**21, "larger than the limit"),
        ("", "needs the sections"),
    ],
    ids=range(6),
)
def test_limits(tmp_path, text, message):
    assert message in refusal(tmp_path, text)


def test_motors_by_layer_axis_and_alias(tmp_path):
    rest = (
        "motors:\n  subarray: &m {steps_per_mm: 50, speed: 600 mm/min}\n  element: {<<: *m, "
        "steps_per_mm: 9}\n  s2: {home: -280 mm}"
    )
    axes = load_config(write_config(tmp_path, rest=rest)).rig.by_name
    assert (axes["s2"].steps_per_mm, axes["s2"].home_mm, axes["s1.e1"].steps_per_mm, axes["s1.e1"].speed_mm_s) == (
        50,
        -280,
        9,
        10,
    )


def test_start_layouts(tmp_path):
    def start(text):
        return load_config(write_config(tmp_path, array=f"{BLOCK}  start: {text}\n")).start

    assert start("packed").q_mm == pytest.approx([(2.25 * s - 4.5) * WAVELENGTH_MM for s in range(4)], abs=0.01)
    given = start("{q: [-0.3 m, -20 cm, 0, 3 lambda], d: [&d [7.4948 mm, 30 mm, 50 mm], *d, *d, *d]}")
    assert given.q_mm == pytest.approx([-300, -200, 0, 3 * WAVELENGTH_MM], abs=0.01)


def test_link_budget(tmp_path):
    channel = "channel: {tx_power_dbm: 20 dBm, noise_power_dbm: -3, random: {}}\n"
    assert load_config(write_config(tmp_path, channel)).channel.snr_db == 23
    assert "either snr_db, or both" in refusal(tmp_path, ARRAY + channel.replace("tx_power_dbm: 20 dBm", "snr_db: 1"))


def test_the_rig_can_be_driven_while_the_channel_is_broken(tmp_path):
    assert len(load_hardware(write_config(tmp_path, "channel: {paths: gone.csv}\n")).rig.axes) == 16
