import json

import pytest

from tests.support import DATA, cli, records, write_config
from tlma_ctrl import InputError, load_config, load_plan, make_plan
from tlma_ctrl.runlog.reader import read_run_log
from tlma_ctrl.study.paper import paper_config

PLAN = make_plan(paper_config(1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_plan_survives_saving(folder, encoding):
    PLAN.save("plan.json")
    (folder / "plan.json").write_text((folder / "plan.json").read_text(), encoding=encoding)
    assert load_plan("plan.json") == PLAN


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda plan: plan["target"]["q_mm"].reverse(), "not safe: target: .*"),
        (lambda plan: plan["moves"][0].update(to_mm=900), "not safe: s. cannot move"),
        (lambda plan: plan["moves"].pop(), "but its target is"),
        (lambda plan: plan["start"]["d_mm"].pop(), "4 lists of 3"),
        (lambda plan: plan["target"]["q_mm"].__setitem__(0, float("nan")), r"target.q_mm\[1\]: it must be a finite"),
        (lambda plan: plan.update(version=4), "update tlma-ctrl"),
        (lambda plan: plan.pop("rig"), "rig: this key is required"),
        (lambda plan: plan["rig"]["axes"].pop(), "not those of the array"),
        (lambda plan: plan["rig"]["axes"][1].update(home_mm=-359), "too close"),
        (lambda plan: plan["rig"]["axes"][1].update(steps_per_mm=0), "steps_per_mm must be"),
        (lambda plan: plan["rig"]["axes"][1].update(backlash=1), "unknown key"),
        (lambda plan: plan["rig"]["geometry"].update(subarrays=10**9), "the limit is"),
    ],
)
def test_edited_plans_are_refused(folder, edit, message):
    PLAN.save("plan.json")
    data = json.loads((folder / "plan.json").read_text())
    edit(data)
    (folder / "plan.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=f"plan.json: .*{message}"):
        load_plan("plan.json")


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 1', "[" * 100_000, '{"version": 1, "version": 1}', "[0," * 400_000], ids=range(6)
)
def test_what_is_no_plan(folder, text):
    (folder / "plan.json").write_text(text)
    with pytest.raises(InputError, match=r"it should be a plan|is not a plan"):
        load_plan("plan.json")


def test_a_failed_save_leaves_the_old_plan_whole(folder, monkeypatch):
    (folder / "plan.json").write_text("old")

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        PLAN.save("plan.json")
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [("plan.json", "old")]


def test_a_log_opens_wherever_it_is_cut(folder):
    cli("plan", "--config", write_config(folder))
    cli("execute", "--dry-run", "--log", "run.jsonl")
    whole, total_mm = ((folder / "run.jsonl").read_bytes(), records("run.jsonl")[-1]["displacement_mm"]["total"])
    travels = []
    for size in range(whole.index(b"\n"), len(whole) - 1, 211):
        (folder / "cut.jsonl").write_bytes(whole[:size])
        log = read_run_log("cut.jsonl")
        assert log.status == "cut off"
        travels.append(round(sum(log.travel_mm.values()), 6))
    assert travels == sorted(travels) and travels[0] == 0 and travels[-1] == pytest.approx(total_mm)


@pytest.mark.parametrize("release", sorted((DATA / "formats").iterdir()), ids=lambda path: path.name)
def test_files_of_every_format_version_open(release):
    config, plan, log = (
        load_config(release / "lab.yaml"),
        load_plan(release / "plan.json"),
        read_run_log(release / "run.jsonl"),
    )
    assert config.rig == plan.rig == log.header.rig
    assert log.status == "done" and log.last_layout(plan.rig.geometry) == plan.target
    assert len(log.moves) == len(plan.moves)
