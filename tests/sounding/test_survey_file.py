"""`plan` on a survey's file."""

import csv
import shutil

import pytest

from tests.radio.rooms import SMALL
from tests.support import ROOT, cli, cli_json, write_config

FROM_SURVEY = "channel: {snr_db: 10, samples: survey.csv}\n"


def test_a_survey_of_the_first_format_plans_as_it_did(folder):
    """It is of coupled dipoles, and the figures are those of the release that took it."""
    shutil.copy(ROOT / "tests/data/formats/v2/survey.csv", folder)
    plan = cli_json("plan", "--config", write_config(folder, FROM_SURVEY, array=SMALL))
    assert [plan["sum_rate"], plan["start_sum_rate"]] == pytest.approx([12.978238, 11.326873], rel=1e-5)
    assert plan["sum_rate"] <= plan["upper_bound"] < 1.001 * plan["sum_rate"]


@pytest.fixture
def adapted(folder):
    write_config(folder, "channel: {snr_db: 10}\nradio: {simulated: {coupling: dipoles}}\n", array=SMALL)
    return cli_json("adapt", "--dry-run", "--concurrent", "--rounds", "1")


def test_plan_finds_what_adapt_did_and_says_that_the_survey_was_simulated(folder, adapted):
    write_config(folder, FROM_SURVEY, array=SMALL)
    as_written = (folder / "survey.csv").read_text()
    (folder / "survey.csv").write_text(as_written.replace("survey_version", "Survey Version"))
    plan = cli_json("plan")
    (folder / "survey.csv").write_text(as_written)
    assert plan["sum_rate"] == pytest.approx(adapted["sum_rate"], rel=1e-4) and plan["upper_bound"] is None
    assert f"couple: {adapted['coupling_db']:.1f} dB" in " ".join(plan["channel"])
    assert len(plan["warnings"]) == 1 and "simulated radio" in plan["warnings"][0]

    write_config(folder, FROM_SURVEY, array=SMALL.replace("elements_per_subarray: 3", "elements_per_subarray: 2"))
    assert "of a rig with 6 antennas" in cli("plan").stderr

    with open("survey.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    for change, words in (({"survey_version": 3}, "later release"), ({"antenna": 2}, "one row for each antenna")):
        with open("survey.csv", "w", newline="") as file:
            table = csv.DictWriter(file, rows[0])
            table.writeheader()
            table.writerows([rows[0] | change, *rows[1:]])
        assert words in cli("plan", code=2).stderr
