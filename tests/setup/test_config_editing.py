import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import ARRAY, RANDOM, ROOT
from tlma_ctrl import InputError
from tlma_ctrl.config.yaml_tree import YamlTree
from tlma_ctrl.setup.config_file import ConfigFile
from tlma_ctrl.setup.yaml_edit import YamlText

LAB = f"# µ-stages\n{ARRAY}{RANDOM}motors:\n  subarray: {{steps_per_mm: 80}}   # belt\n"


@pytest.mark.parametrize(
    ("before", "keys", "value", "after"),
    [
        ("a:\n  b: 100   # why\n", "a b", "2", "a:\n  b: 2     # why\n"),
        ("a:\n  b: 1  # one\n\n# of c\nc: 1\n", "a d", "2", "a:\n  b: 1  # one\n  d: 2\n\n# of c\nc: 1\n"),
        ("a: {b: 1,\n    c: 010}  # x\n", "a d e", "5.10", "a: {b: 1,\n    c: 010, d: {e: 5.10}}  # x\n"),
        ("a: 1\n# c:\n#   d: 1\n", "c d", "x:y", 'a: 1\n# c:\n#   d: 1\nc:\n  d: "x:y"\n'),
        ("a:  # empty\nc: 1", "a b", "1", "a: {b: 1}  # empty\nc: 1"),
        ("a:\n  b: 1  # old\n  c: 2\n", "a b", None, "a:\n  # b: 1  # old\n  c: 2\n"),
        ("a: {b: 1, c: 2}\n", "a c", None, "a: {b: 1}\n"),
        ("a: {b: {c: 1}, d: 2}\n", "a b c", None, "a: {d: 2}\n"),
        ("a:  # own\n  - x  # first\n  - y\nb: 1\n", "a", ["y"], "a: [y]  # own  # first\nb: 1\n"),
        ("a: &m {b: 1}\nc: *m\n", "c b", "2", "a: &m {b: 1}\nc: {b: 2}\n"),
        ("a: &m {b: 1}\nc: *m\n", "a b", "2", "a: &m {b: 2}\nc: {b: 1}\n"),
        ("a: &m {b: 1}\nc: {<<: *m, d: 1}\n", "c b", None, "a: &m {b: 1}\nc: {d: 1}\n"),
    ],
)
def test_an_edit_touches_nothing_else(before, keys, value, after):
    text = YamlText(before)
    text.set(tuple(keys.split()), value)
    assert text.text == after


KEYS = st.tuples(
    st.sampled_from(["array", "motors", "controllers"]),
    st.sampled_from(["subarray", "s1.e1", "chain", "rest", "first"]),
    st.sampled_from(["speed", "home", "port", "axes"]),
)
VALUES = st.none() | st.text(st.sampled_from("a1 #:{},-'\"\\*&é/"), min_size=1, max_size=5) | st.just({"s1": "5.10"})


@settings(max_examples=15)
@given(st.sampled_from(["lab", "mixed", "zaber"]), st.lists(st.tuples(KEYS, VALUES), min_size=1, max_size=4))
def test_the_configs_own_reader_sees_just_the_edits(tmp_path_factory, example, edits):
    original = (ROOT / "configs" / f"{example}.yaml").read_text(encoding="utf-8")
    text, expected = YamlText(original), yaml.load(original, yaml.BaseLoader)
    for (section, name, key), value in edits:
        text.set((section, name, key), value)
        holder = expected.setdefault(section, {}).setdefault(name, {})
        holder[key] = value
        expected[section][name] = {key: each for key, each in holder.items() if each is not None}
        expected[section] = {name: each for name, each in expected[section].items() if each}
    path = tmp_path_factory.mktemp("edited") / "lab.yaml"
    path.write_text(text.text, encoding="utf-8")
    assert YamlTree(path).root == {section: each for section, each in expected.items() if each}
    comments = iter(text.text.split("#"))
    assert all(any(part.startswith(c.split("\n")[0]) for part in comments) for c in original.split("#")[1:])


def opened(folder, data=None):
    (folder / "lab.yaml").write_bytes(data or LAB.encode())
    config = ConfigFile(folder / "lab.yaml", print)
    config.set(("motors", "subarray", "steps_per_mm"), "40")
    return config


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_windows_file_stays_one_and_the_original_is_kept(folder, encoding):
    windows = LAB.replace("\n", "\r\n").replace("   # belt", "\t# belt")
    (folder / "lab.yaml.before-setup").write_text("an older one")
    config = opened(folder, windows.encode(encoding))
    config.save(back_up=True)
    assert config.path.read_bytes() == windows.replace("80", "40").encode(encoding)
    assert windows.encode(encoding) in [path.read_bytes() for path in folder.glob("lab*before-setup*")]
    assert (folder / "lab.yaml.before-setup").read_text() == "an older one"


def test_an_invalid_draft_is_not_written(folder):
    config = opened(folder)
    config.set(("motors", "s9", "invert"), "true")
    with pytest.raises(InputError, match=r"lab\.yaml:6: motors\.s9"):
        config.save(back_up=True)
    assert [path.read_text(encoding="utf-8") for path in folder.iterdir()] == [LAB]


def test_an_edit_by_the_user_is_not_overwritten(folder):
    config = opened(folder)
    config.path.write_text(LAB + "# new\n", encoding="utf-8")
    with pytest.raises(InputError, match="edited meanwhile"):
        config.save()
    assert config.path.read_text(encoding="utf-8").endswith("# new\n")
