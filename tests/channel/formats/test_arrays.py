import itertools
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from tests.channel.formats.known import SWEEP_HZ, TURNS, F, H, X, assert_known, load, refusal_of, warnings_of
from tests.channel.formats.matlab_files import MatlabObject, append_object, save_v73
from tlma_ctrl.channel.formats.matlab import list_matlab

MAT = "samples: rail.mat"
NAMES = np.array(["ann", "bob", "cy"])
SWEPT = H[:, :, None] * TURNS
NOISE = np.random.default_rng(0).normal(0, 0.02, (*H.shape, 2))
SNAPSHOTS = H[:, :, None] + np.concatenate([NOISE, -NOISE], axis=2)
WRITERS = {
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
}


@pytest.fixture(params=["npz", "v7", "v7.3"])
def saved(request):
    """Saves arrays beside the positions, and returns their source."""

    def save(dimensions=None, **arrays):
        name = "rail.npz" if request.param == "npz" else "rail.mat"
        write = WRITERS.get(request.param, lambda path, variables: np.savez(path, **variables))
        write(name, {"position_mm": X, "h": H} | arrays)
        return f"samples: {{file: {name}, dimensions: [{dimensions}]}}" if dimensions else f"samples: {name}"

    return save


def test_a_sweep_in_any_order_of_axes(saved):
    for order in itertools.permutations(range(3)):
        assert "taken from the sweep in freq_hz" in assert_known(saved(h=SWEPT.transpose(order), freq_hz=SWEEP_HZ))


def test_one_users_sweep_is_not_five_users(saved):
    for beside in (
        {"f": SWEEP_HZ},
        {"frequencies": SWEEP_HZ / 1e9, "user": NAMES[:1]},
        {"freqMHz": SWEEP_HZ / 1e6, "fc": F + 10e6},
        {"f": SWEEP_HZ - F, "fc": F},
        {"freq": np.meshgrid(SWEEP_HZ, X)[0], "position_mm": np.meshgrid(SWEEP_HZ, X)[1]},
    ):
        assert_known(saved(h=SWEPT[:, 0], **beside), users=1)
    assert "they are much alike" in warnings_of(saved(h=SWEPT[:, 0]))
    assert "they must agree to" in refusal_of(saved(h=SWEPT[:, 0], f=SWEEP_HZ * 0.58))
    assert "the nearest fc is 5.8e+09" in refusal_of(saved(h=SWEPT[:, 0], f=SWEEP_HZ - F, fc=5.8e9))


def test_snapshots_are_averaged(saved):
    assert "holds snapshots, going by t" in assert_known(saved(h=SNAPSHOTS[:, 0], t=np.arange(4)), users=1)
    assert_known(saved(h=SNAPSHOTS[..., None] * TURNS, time_s=np.arange(4), f=SWEEP_HZ))
    assert_known(saved("position, user, snapshot", h=SNAPSHOTS))
    assert_known(saved(timestamp=np.arange(37)))


def test_open_axes_are_refused_until_they_are_named(saved):
    for arrays, message in (
        ({"tau": [1e-9, 2e-9, 3e-9]}, "as long as tau, so it seems to count paths"),
        ({"t": [1, 2, 3]}, "differ too much to be snapshots"),
        ({"h": SWEPT}, "do not say which axis is which"),
        ({"h": SWEPT[:, :, 1:4], "f": SWEEP_HZ[1:4]}, "do not say which axis is which"),
        ({"h": SWEPT[:, 0], "user": NAMES[:1]}, "1 names were given for 5 users"),
        ({"h": np.tile(H[:, :1], 37)}, "exactly one side"),
    ):
        refusal = refusal_of(saved(**arrays))
        assert message in refusal and "dimensions: [" in refusal
    assert_known(saved("position, user, frequency", h=SWEPT[:, :, 1:4], f=SWEEP_HZ[1:4]))
    assert_known(saved(t=[1, 2, 3], user=NAMES))
    assert "correct its order" in refusal_of(saved("user, position"))
    assert "save its frequencies" in refusal_of(saved("position, frequency"))
    assert "names 2 axes" in refusal_of(saved("position, user", h=SWEPT))


def test_a_guess_of_users_is_never_silent(saved):
    assert "Nothing names the axis of 3" in assert_known(saved())
    assert "Nothing names" not in assert_known(saved(users=3))
    assert_known(saved(tones=[1, 2, 3]), warning="but tones is as long")
    assert_known(saved(n_snapshots=3), warning="but n_snapshots is 3 too")
    assert_known(saved(n_paths=3, n_users=3))
    assert "both user and f" in warnings_of(saved(user=NAMES, f=SWEEP_HZ[1:4]))
    assert_known(saved(f=SWEEP_HZ), warning="the gains have no axis for them")


def test_the_carrier_under_any_name(saved):
    for name, value in {
        "fc": 5.8e9,
        "f": 5.8,
        "f0": 5.8e9,
        "carrier_freq_GHz": 28,
        "lambda": 0.0517,
        "Fc": "5.8 GHz",
    }.items():
        assert f"the nearest {name.lower()} is" in refusal_of(saved(**{name: value}))
    assert "10 GHz, as fc says" in assert_known(saved(fc=np.float32(F), wavelength=0.03, fs=1e6))
    assert_known(saved(f=3), warning="f is 3, and array.frequency is 10 GHz")


def test_unused_variables_are_named(saved):
    assert "Left out: operator" in assert_known(saved(operator="ann"))
    assert_known(saved(elevation_deg=12), warning="elevation_deg looks like an elevation")


def test_flat_vectors_are_a_table(saved):
    x, user, hz = (each.ravel() for each in np.meshgrid(X, [1, 2, 3], SWEEP_HZ, indexing="ij"))
    assert_known(saved(position_mm=x, user=user, f=hz + user, h=SWEPT.ravel()))
    user[7] = 22
    assert "entry 8: user 22 is sampled at this position only" in refusal_of(
        saved(position_mm=x, user=user, f=hz, h=SWEPT.ravel())
    )


def test_data_that_cannot_be_a_channel(saved):
    marked = SWEPT.copy()
    marked[4, 1, 0] = np.nan
    assert_known(saved(h=marked, f=SWEEP_HZ))
    marked[4, 1, 2] = 9.91e37
    assert "h[4, 1, 2] (counting from 0) is an instrument's mark" in refusal_of(saved(h=marked, f=SWEEP_HZ))
    assert "the phase never changes" in warnings_of(saved(h=20 * np.log10(abs(H)) + 0j))
    assert "user 2 is silent" in warnings_of(saved(h=H * [1, 0, 1]))
    assert "users 1 and 3 have identical gains" in refusal_of(saved(h=H[:, [0, 1, 0]]))
    assert "'ann' appears twice" in refusal_of(saved(user=NAMES[[0, 1, 0]]))
    assert "differ only in case" in refusal_of(saved(user=np.array(["ann", "Ann", "cy"])))


def test_forms_of_the_gain(saved):
    assert_known(saved(h_re=H.real, h_im=H.imag, magnitude=abs(H), phase_rad=np.angle(H)))
    assert "they disagree" in refusal_of(saved(h_re=H.real, h_im=-H.imag))
    assert_known(saved(magnitude=abs(H), phase_rad=np.angle(H)) + ", ignore: h")


def struct_array(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), dtype=[(name, object) for name in fields])


STRUCTS = {
    "one": {"meas": {"position_mm": X, "h": H, "frequency": F}},
    "nested": {"lab": {"scan": {"position_mm": X, "h": H}, "vna": {"fc": F}}, "h": 1.5},
    "names in cells": {"position_mm": X, "h": H, "user": NAMES.astype(object)},
    "beside an old one": {"position_mm": X, "h": H, "old": {"position_mm": X, "h": 2 * H}},
    "one per user": {"ue": struct_array(position_mm=[X] * 3, h=H.T, user=NAMES.tolist(), fc=[F] * 3)},
    "one per position": {"stop": struct_array(position_mm=X, h=SWEPT, f=[SWEEP_HZ] * 37)},
    "gains in cells": {"position_mm": X, "h": struct_array(h=H.T)["h"]},
}


@pytest.mark.parametrize("version", WRITERS)
@pytest.mark.parametrize("layout", STRUCTS)
def test_structs_and_cells(version, layout):
    WRITERS[version]("rail.mat", STRUCTS[layout])
    assert ("User cy" in assert_known(MAT)) == (layout in ("names in cells", "one per user"))


@pytest.mark.parametrize("version", WRITERS)
def test_what_structs_leave_open(version):
    WRITERS[version]("rail.mat", {"first": {"position_mm": X, "h": 2 * H}, "second": {"position_mm": X, "h": H}})
    assert "the structs first and second both hold data" in refusal_of(MAT)
    assert "Left out: first" in assert_known(f"{MAT}, ignore: first")
    WRITERS[version]("rail.mat", {"position_mm": X, "h": H, "params": {"fc": 5.8e9}})
    assert "the nearest fc is 5.8e+09" in refusal_of(MAT)
    WRITERS[version]("rail.mat", {"ue": struct_array(position_mm=[X, X[1:]], h=[H[:, 0], H[1:, 1]])})
    assert "ue.position_mm holds items of different sizes" in refusal_of(MAT)


@pytest.mark.parametrize("version", WRITERS)
def test_objects_that_only_matlab_reads(version):
    def save(variables, name, kind):
        WRITERS[version]("rail.mat", variables | ({name: MatlabObject(kind)} if version == "v7.3" else {}))
        if version != "v7.3":
            append_object("rail.mat", name, kind)

    save({"position_mm": X, "h": H}, "f", "matlab.ui.Figure")
    assert "Left out: f" in assert_known(MAT)
    save({"position_mm": X, "h": H}, "user", "string")
    assert "user is a MATLAB string, which only MATLAB can read; save cellstr(user)" in refusal_of(MAT)
    save({"n": 3}, "T", "table")
    assert "save table2struct(T, 'ToScalar', true)" in refusal_of(MAT)


def test_version_4():
    scipy.io.savemat("rail.mat", {"position_mm": X, "h": H, "user": NAMES}, format="4")
    assert "User cy" in assert_known(MAT)


def test_version_7_3_without_h5py(monkeypatch):
    save_v73("rail.mat", {"position_mm": X, "h": H})
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.delitem(sys.modules, "tlma_ctrl.channel.formats.matlab_hdf5", raising=False)
    assert "pip install 'tlma-ctrl[hdf5]'" in refusal_of(MAT)


def test_version_7_3_reads_no_other_file():
    save_v73("other.mat", {"h": H})
    save_v73("rail.mat", {"position_mm": X})
    with h5py.File("rail.mat", "a") as file:
        file["h"] = h5py.ExternalLink("other.mat", "h")
    assert "it needs h" in refusal_of(MAT)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_sizes_are_checked_inside_structs(version):
    huge = np.zeros(2_000_001, np.int8)
    WRITERS[version]("rail.mat", {"meas": {"position_mm": X, "h": H, "raw": huge}})
    assert "Left out: meas.raw" in assert_known(MAT)
    WRITERS[version]("rail.mat", {"meas": {"position_mm": huge, "h": H}})
    assert "meas.position_mm has 2000001 values, more than the limit" in refusal_of(MAT)


def test_a_file_is_opened_once(monkeypatch):
    scipy.io.savemat("rail.mat", STRUCTS["one"])
    opened, real_open = [], Path.open

    def open_and_remove(path, *arguments, **options):
        file = real_open(path, *arguments, **options)
        if path.suffix == ".mat":
            opened.append(path.rename("gone"))
        return file

    monkeypatch.setattr(Path, "open", open_and_remove)
    assert len(load(MAT).channel.users) == 3 and len(opened) == 1


def test_files_that_matlab_wrote_read_as_in_scipy():
    """scipy ships files from MATLAB 5 to 7, of both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    kinds = ("3dmatrix", "complex", "double", "matrix", "minus", "multi", "onechar", "string", "stringarray", "struct")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_[5-7]*.mat")]
    if not paths:
        pytest.skip("this scipy came without its test files")
    for path in paths:
        expected = scipy.io.loadmat(path)
        for name, variable in list_matlab(path.read_bytes()).items():
            if variable.fields:
                assert all(
                    np.array_equal(each.read(), expected[name][key].item()) for key, each in variable.fields().items()
                )
            else:
                assert np.array_equal(variable.read(), expected[name]), path
