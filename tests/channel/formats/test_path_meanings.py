import numpy as np
import pytest
from scipy.io import savemat

from tests.channel.formats.known import PATHS, F, assert_known, load, refusal_of, warnings_of, write_table

SOURCE = "paths: paths.csv"
PLAIN = "user,theta,gain_re,gain_im"
USERS = np.repeat(list(PATHS), 3)
THETA, BETA = (np.array([path[part] for paths in PATHS.values() for path in paths]) for part in (0, 1))
TAU = (100 + 13.7 * np.arange(9) + 0.013 * np.arange(9) ** 2) * 1e-9
UNDELAYED = BETA * np.exp(-2j * np.pi * F * TAU)


def write_paths(further="", *columns, header=PLAIN, users=USERS, direction=THETA, gain=BETA):
    rows = zip(users, direction, gain.real, gain.imag, *columns, strict=True)
    write_table(f"{header},{further}".rstrip(","), rows, "paths.csv")


@pytest.mark.parametrize(
    ("name", "scale"), [("delay_ns", 1e9), ("tau_s", 1), ("toa_us", 1e6), ("path_length_m", 299792458)]
)
def test_delays_are_applied_only_when_asked(name, scale):
    write_paths(name, TAU * scale, gain=UNDELAYED)
    assert f"If they lack it, add `apply: [{name}]`" in warnings_of(SOURCE)
    assert f"The phase of {name} is added" in assert_known(f"{SOURCE}, apply: {name}")
    write_paths(name, TAU * scale)
    assert_known(SOURCE, warning=f"{name} is not used")
    assert f"Left out: {name}" in assert_known(f"{SOURCE}, ignore: [{name}]")


def test_delays_that_cannot_be_applied():
    write_paths("tau", TAU)
    assert "tau has no unit" in refusal_of(f"{SOURCE}, apply: tau")
    assert "`apply` names 'delay_ns', which is no column" in refusal_of(f"{SOURCE}, apply: delay_ns")
    write_paths("delay_ns", np.round(TAU * 1e9, 1))
    assert "seems rounded" in warnings_of(f"{SOURCE}, apply: delay_ns")
    write_paths("delay_ns", ["", *TAU[1:]])
    assert "row 2, column delay_ns" in refusal_of(f"{SOURCE}, apply: delay_ns")


@pytest.mark.parametrize(
    ("name", "written"),
    [("elevation_deg", np.rad2deg), ("el_rad", np.array), ("zenith_deg", lambda e: 90 - e / np.pi * 180)],
)
def test_elevation(name, written):
    elevation, header = np.linspace(-0.5, 0.5, 9), PLAIN.replace("theta", "angle_deg")
    write_paths(name, written(elevation), header=header, direction=np.rad2deg(np.arcsin(THETA / np.cos(elevation))))
    assert f"{name} is not used" in warnings_of(SOURCE)
    assert_known(f"{SOURCE}, apply: [{name}]")
    write_paths(name, written(0 * elevation), header=header, direction=np.rad2deg(np.arcsin(THETA)))
    assert f"Left out: {name}" in assert_known(SOURCE)


@pytest.mark.parametrize(
    ("name", "warning"),
    [("snapshot", "are added up"), ("rx", "are added up"), ("phi_deg", "not as a zenith"), ("bounces", None)],
)
def test_other_columns(name, warning):
    write_paths(name, range(9))
    assert f"Left out: {name}" in assert_known(SOURCE, warning=warning)


def test_another_carrier():
    write_paths("fc_ghz", [28] * 9)
    assert "the nearest fc_ghz is 28" in refusal_of(SOURCE)


def renamed(names, typo, row=4):
    users = np.repeat(np.array(names, dtype=object), 3)
    users[row] = typo
    write_paths(users=users)


@pytest.mark.parametrize(
    ("names", "typo"), [(list(PATHS), "bob."), (list(PATHS), "Bob"), (["ue1", "ue2", "ue3"], "ue_2")]
)
def test_a_stray_mark_makes_no_user(names, typo):
    renamed(names, typo)
    assert f"row 6, column user: '{typo}' and '{names[1]}' differ only in case or spacing" in refusal_of(SOURCE)


@pytest.mark.parametrize("typo", ["bbo", "bobb", "bo", "b0b", "bop", "bob (2)", "22", "4"])
def test_a_likely_typo_is_named(typo):
    names = ["1", "2", "3"] if typo.isdigit() else list(PATHS)
    renamed(names, typo, row=4 if typo == "4" else 5)
    assert f"user '{typo}' has this row only, and may be a typo for '{names[1]}'" in warnings_of(SOURCE)


@pytest.mark.parametrize("names", ["12 1.5 15 1.2", "1 2 3 -1", "A A+ A- A'"])
def test_signs_and_points_between_digits_tell_users_apart(names):
    write_paths(users=np.resize(names.split(), 9))
    assert len(load(SOURCE).channel.users) == 4


def test_paths_at_another_carrier_are_no_loss():
    other = np.append(THETA, [0.3, 0.4])
    write_paths("fc", [F] * 9 + [28e9] * 2, users=[*USERS, "ann", "ann"], direction=other, gain=np.resize(BETA, 11))
    assert_known(SOURCE)


@pytest.mark.parametrize("names", ["1 2 3 4", "1 8 9 10", "ue1 ue2 ue3 ue5", "user_a user_b user_c user_e"])
def test_a_user_with_one_path_is_no_typo(names):
    renamed(names.split()[:3], names.split()[3], row=8)
    config = load(SOURCE)
    assert len(config.channel.users) == 4 and not config.warnings


def test_paths_that_are_hardly_a_channel():
    write_paths(gain=abs(BETA))
    assert "every path has the same phase" in warnings_of(SOURCE)
    write_paths(gain=BETA * (USERS != "bob"))
    assert "user bob is silent" in warnings_of(SOURCE)
    write_paths(direction=np.tile(THETA[:6], 2)[:9], gain=np.tile(BETA[:6], 2)[:9])
    assert "users ann and cy have the same channel" in warnings_of(SOURCE)
    write_paths(users=[*USERS, "ann"], direction=[*THETA, THETA[0]], gain=np.append(BETA, BETA[0]))
    assert "row 11 repeats row 2 of user ann" in warnings_of(SOURCE)


def test_one_user_needs_no_column():
    write_table("theta,gain_re,gain_im", zip(THETA[:3], BETA[:3].real, BETA[:3].imag, strict=True), "paths.csv")
    assert_known(SOURCE, users=1)
    write_paths(header=PLAIN.replace("user", "who"))
    assert "all 9 paths are one user's; if one of who tells users apart" in warnings_of(SOURCE)
    write_paths(header=PLAIN.replace("user", ""))
    assert "if one of the unnamed column 1 tells users apart" in warnings_of(SOURCE)


def test_paths_as_vectors():
    vectors = {"theta": THETA, "gain_re": UNDELAYED.real, "gain_im": UNDELAYED.imag, "tau_s": TAU, "fc": F}
    savemat("paths.mat", {"rays": vectors | {"user": USERS.astype(object)}})
    assert "tau_s is not used" in warnings_of("paths: paths.mat")
    assert_known("paths: paths.mat, apply: tau_s")
    np.savez("paths.npz", **vectors | {"user": USERS, "fc": 28e9})
    assert "the nearest fc is 2.8e+10" in refusal_of("paths: paths.npz")
    np.savez("paths.npz", **vectors | {"theta": THETA.reshape(3, 3)})
    assert "theta is shaped (3, 3); it must be a vector" in refusal_of("paths: paths.npz")


def write_sionna(a_shape=(1, 1, 3, 1, 3), shape=(1, 3, 3), **changes):
    a = np.resize(np.conj(UNDELAYED), a_shape)
    arrays = {"tau": TAU, "theta_r": np.full(9, np.pi / 2), "phi_r": np.arccos(-THETA)}
    np.savez(
        "paths.npz",
        **{name: each.reshape(shape) for name, each in arrays.items()} | changes,
        a_real=a.real,
        a_imag=a.imag,
    )


@pytest.mark.parametrize("shape", [(1, 1, 3, 3), (1, 1, 1, 3, 1, 3)])
def test_sionna_0_x(shape):
    write_sionna((1, 1, 1, 3, 1, 3, 1), shape, mask=np.ones(shape, bool), doppler=np.zeros(shape))
    assert "Left out: doppler" in assert_known("sionna: paths.npz")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"a_shape": (1, 1, 1, 3, 1, 3, 14)}, "Sionna 0.x's layout with several batches or time steps"),
        ({"a_shape": (1, 1, 3, 1, 3, 1)}, "like the output of Paths.cir"),
        ({"fc": 3.5e9}, "traced at 3.5 GHz"),
        ({"carrier_frequency_ghz": 10.001}, "traced at 10.001 GHz"),
        ({"tau": TAU.reshape(1, 3, 3) * 1e9}, "must be in seconds"),
    ],
)
def test_sionna_refusals(changes, message):
    write_sionna(**changes)
    assert message in refusal_of("sionna: paths.npz")


def test_a_traced_user_without_a_path():
    write_sionna(valid=(USERS != "bob").reshape(1, 3, 3))
    config = load("sionna: paths.npz")
    assert "user 2 has no path" in config.warnings[0] and "  User 2: no signal." in config.channel.summary
