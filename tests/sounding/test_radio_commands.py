import re
import sys

import pytest

from tests.radio.rooms import NO_SOURCE, SMALL, write_program
from tests.support import RANDOM, ROOT, assert_valid, cli, cli_json, records, simulator, write_config
from tlma_ctrl import load_config, make_plan
from tlma_ctrl.config.schema.radio import RadioSection, Simulated

PAGE = (ROOT / "docs" / "radio.md").read_text(encoding="utf-8")
QUICKLY = ("--dry-run", "--concurrent")


def test_the_manuals_examples(folder, capsys):
    outputs = [cli(*line.split()).stdout for line in re.findall(r"^tlma-ctrl (.*)", PAGE, re.MULTILINE)]
    start, predicted, measured = map(float, re.search(r"Sum-rate(.*)", outputs[1])[1].split())
    assert start < measured == pytest.approx(predicted, rel=0.02)
    program, script = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    exec(script, {})
    start, *after = map(float, capsys.readouterr().out.split())
    assert after == pytest.approx([after[0]] * 3, rel=1e-3) and start < after[0]
    (folder / "sounder.py").write_text(program)
    write_config(folder, re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1].replace("python3", f"'{sys.executable}'"))
    assert cli_json("measure", "--dry-run", "--real-radio")["users"] == ["1", "2"]
    assert [key for key in (*RadioSection.model_fields, *Simulated.model_fields) if f"`{key}`" not in PAGE] == []


def test_only_a_command_that_is_asked_to_starts_the_program(folder):
    write_program(folder)
    assert "tlma-ctrl survey" in cli("plan", code=2).stderr
    cli("home", "--dry-run")
    assert "made-up room" in cli("measure", "--dry-run").stderr
    assert cli_json("survey", *QUICKLY, "--log", "run.jsonl")["simulated_radio"]
    assert not (folder / "pid").exists() and "sounder" not in (folder / "run.jsonl").read_text()
    assert not cli_json("measure", "--dry-run", "--real-radio")["simulated_radio"]
    assert records("requests.jsonl")[0]["frequency_hz"] == 1e10


def test_a_program_that_dies_is_resumed_from_another_folder(folder):
    (lab := folder / "lab").mkdir()
    arguments = ("adapt", *QUICKLY, "--real-radio", "--config", write_program(lab, "sys.exit('overflow')", at=6))
    failed = cli_json(*arguments, code=3)
    assert "overflow" in failed["error"] and "5 captures so far" in failed["error"]
    assert failed["displacement_mm"]["total"] > 0
    write_program(lab)
    done = cli_json(*arguments, "--resume")
    assert done["measured_sum_rate"] == pytest.approx(done["sum_rate"], rel=1e-3) and done["warnings"] == []
    assert done["layout"] == done["target"] and done["captures"] == done["stops"] + 4


def test_no_file_is_lost_and_simulated_samples_displace_none(folder):
    write_program(folder)
    config = (folder / "lab.yaml").read_text()
    (folder / "lab.yaml").write_text(config.replace("snr_db: 10", "snr_db: 10, samples: survey.csv"))  # yet to be made
    cli("survey", *QUICKLY, "--real-radio")
    first = (folder / "survey.csv").read_bytes()
    assert cli_json("survey", *QUICKLY)["survey"] == "survey-simulated.csv"
    assert "survey-old-1.csv" in cli("survey", *QUICKLY, "--out", "survey.csv").stdout
    assert (folder / "survey-old-1.csv").read_bytes() == first


@pytest.mark.parametrize(
    ("radio", "arguments", "message"),
    [
        ("{}", ["measure", "--port", "x"], "there is no radio"),
        ("{command: [./missing]}", ["adapt", "--dry-run", "--real-radio"], "cannot start './missing'"),
        ("{}", ["survey", "--dry-run", "--out", "lab.yaml"], "lab.yaml is no survey"),
        ("{}", ["survey", "--dry-run", "--out", "."], "cannot write"),
        ("{}", ["survey", "--dry-run", "--out", "lab.yaml/survey.csv"], "cannot write"),
        ("{}", ["adapt", "--dry-run", "--resume"], "no survey to resume"),
        ("{}", ["adapt", "--dry-run", "--resume", "--out", "torn.csv"], "one row for each antenna and user"),
    ],
)
def test_refusals_come_before_even_homing(folder, radio, arguments, message):
    write_config(folder, f"{NO_SOURCE}radio: {radio}\n", array=SMALL)
    (folder / "torn.csv").write_text("position_mm,user,h_re,h_im,antenna,capture\n1,a,1,0,1,1\n2,b,1,0,2,1\n")
    refusal = cli_json(*arguments, "--home", code=2)
    assert message in refusal["error"] and not refusal.get("homing_mm", {}).get("total")


@pytest.mark.skipif(sys.platform == "win32", reason="it needs pseudo-terminals")
def test_adapt_beside_simulate(folder):
    config = load_config(
        write_config(folder, RANDOM + "radio: {settle: 0, simulated: {trace: trace.jsonl}}\n", array=SMALL)
    )
    with simulator("--link", "rig", "--speed", "50"):
        result = cli_json("adapt", "--port", "rig", "--concurrent", "--home")
        trace = records("trace.jsonl")
        write_config(folder, NO_SOURCE + "radio: {simulated: {trace: old.jsonl}}\n", array=SMALL)
        (folder / "old.jsonl").write_text('{"t": 0, "q_mm": [500, 600], "d_mm": [[1, 2, 3], [1, 2, 3]]}\n')
        assert "not where this rig's are" in cli("measure", "--port", "rig", code=3).stderr
    for each in trace:
        assert_valid(config.rig.geometry, each["q_mm"], each["d_mm"])
    assert result["sum_rate"] == pytest.approx(make_plan(config).sum_rate, rel=0.01)
    assert trace[-1]["q_mm"] == pytest.approx(result["target"]["q_mm"], abs=1e-6)
    assert (
        result["start_measured_sum_rate"] < result["measured_sum_rate"] == pytest.approx(result["sum_rate"], rel=0.03)
    )
