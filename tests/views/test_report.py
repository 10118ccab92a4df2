import csv
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.radio.rooms import SMALL, Receiver
from tests.runlog.logs import ADAPTED, HEADER, POSITIONS, REAL_LOG, move, shuttle, write_log
from tests.support import cli, cli_json, write_config
from tlma_ctrl import InputError, adapt, measure, open_rig, write_report
from tlma_ctrl.files.output import write_csv

MARKUP = "</script><img src=x onerror=alert(1)>$\\frac$"


@pytest.fixture
def plan(folder):
    (folder / "users.csv").write_text(
        f"user,theta,gain_re,gain_im\n{MARKUP},0.1,1,0\n{MARKUP},0.4,0,1\nb,-0.3,1,1\nb,0.2,1,0\n"
    )
    return cli_json("plan", "--config", write_config(folder, "channel: {snr_db: 10, paths: users.csv}\n"))


@pytest.fixture
def view(tool):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"))
        page, surprises = browser.new_context(offline=True).new_page(), []
        for event in ("pageerror", "dialog"):
            page.on(event, lambda surprise: surprises.append(surprise))
        page.on("console", lambda message: surprises.append(message.text))
        page.on("request", lambda request: request.is_navigation_request() or surprises.append(request.url))

        def open_page(path):
            page.goto(Path(path).resolve().as_uri())
            return page

        yield open_page
        assert surprises == []


def test_the_page_in_a_browser(plan, view):
    cli("execute", "--dry-run", "--fault", "noise", "--log", "run.jsonl")
    page = view(cli_json("report", "run.jsonl")["report"])
    assert page.inner_text(".status") == "done" and "resends to controller main" in page.inner_text(".notices")
    assert MARKUP in page.inner_text(".rates") and page.locator("img").count() == 0
    assert page.inner_text(".displacement").count(f"{plan['displacement_mm']['total']:.3f}") == 2
    assert page.locator(".track").count() == 16
    for key, layout in (("Home", plan["start"]), ("End", plan["target"])):
        page.press("input", key)
        drawn = [float(each.get_attribute("x")) for each in page.locator(".carriage").all()]
        assert drawn == pytest.approx([450 + 840 * q / 719.5019 for q in layout["q_mm"]], abs=0.01)
    page.press("input", "Home")
    page.click("button")
    page.locator("output").filter(has_not_text="0.00 s").wait_for()


def test_failed_and_cut_off_runs_and_their_totals(plan, view, folder):
    cli("execute", "--dry-run", "--log", "done.jsonl")
    failed = cli_json("execute", "--dry-run", "--home", "--fault", "limit=18", "--log", "=<b>failed.jsonl", code=3)
    (folder / "cut.jsonl").write_bytes((folder / "done.jsonl").read_bytes()[:-30])
    result = cli_json("report", "done.jsonl", "=<b>failed.jsonl", "cut.jsonl", "done.jsonl", "--csv", "moves.csv")
    total_mm = 2 * plan["displacement_mm"]["total"] + failed["displacement_mm"]["total"]
    assert sum(motor["travel_mm"] for motor in result["motors"].values()) == pytest.approx(total_mm)
    rows = list(csv.DictReader((folder / "moves.csv").read_text().splitlines()))
    assert sum(float(row["travel_mm"]) for row in rows) == pytest.approx(total_mm)
    assert {row["log"] for row in rows} == {"done.jsonl", "'=<b>failed.jsonl", "cut.jsonl"}
    page = view("report.html")
    assert page.locator(".status").all_inner_texts() == ["done", "fault", "cut off"]
    assert "hit a limit switch" in page.locator(".outcome").nth(1).text_content() and page.locator("b").count() == 0


def test_an_adaptation_in_a_long_run_on_a_phone(view, folder):
    plans = [{"event": "plan", "plan": HEADER["plan"] | {"sum_rate": rate}} for rate in (30.0, 31.0)]
    measured = {"event": "measured", "measured_sum_rate": 5.5, "users": ["w" * 90], "measured_user_rates": [5.5]}
    events = [POSITIONS, *move("s1", -359.751, -170.326), *shuttle("s1.e2", 1001), *plans, ADAPTED, measured]
    report = write_report(write_log("a" * 90 + ".jsonl", events, command="adapt", plan=None), csv="moves.csv")
    assert report.motors["s1.e2"].moves == len((folder / "moves.csv").read_text().splitlines()) - 2 == 2002
    page = view(report)
    assert "2,003 moves" in page.inner_text(".thinned") and page.locator(".moves tbody tr").count() == 2001
    assert page.locator(".figures strong").all_inner_texts() == ["17.75", "21.50", "20.25"]
    assert page.inner_text(".warnings") == ADAPTED["warnings"][0] and page.locator("b, i").count() == 0
    assert "<i>a</i>" in page.inner_text(".legend") and "simulated radio" in page.inner_text(".run")
    assert all(rate in page.inner_text(".steps") for rate in ("30.000", "31.000", "5.500"))
    drawn = [float(each.get_attribute("x1")) for each in page.locator(".field .antenna").all()]
    assert drawn == pytest.approx([463 + 858 * x / 719.5019 for x in ADAPTED["antennas_mm"]], abs=0.01)

    page.set_viewport_size({"width": 390, "height": 800})
    page.locator('.rail[viewBox^="0 0 3"]').wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    overflowing = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
    assert page.locator(".scroll").evaluate_all(overflowing) == 0
    heights = page.locator("svg text").evaluate_all("all => all.map(each => each.getBoundingClientRect().height)")
    assert min(heights) >= 11


def test_the_rounds_and_every_measurement_are_shown_and_exported(view, folder):
    config = write_config(folder, "channel: {snr_db: 10}\nradio: {users: [a, b]}\n", array=SMALL)
    with open_rig(config, dry_run=True, log="run.jsonl") as rig:
        adapted = adapt(rig, Receiver(), rounds=1, concurrent=True)
        later = [measure(rig, Receiver(noise=0.001 * k)) for k in range(1, 46)]
    report = write_report("run.jsonl", csv="moves.csv")
    rows = list(csv.DictReader(report.rates_path.read_text().splitlines()))
    assert [row["step"] for row in rows[::2]] == ["start", "plan", "round 1", "adapted", *["measure"] * 45]
    assert {row["user"] for row in rows} == {"a", "b"}
    measurements = [adapted.target, *later]
    assert [float(row["user_rate"]) for row in rows[6:]] == [
        r for each in measurements for r in each.measured_user_rates
    ]
    assert float(rows[-1]["measured_sum_rate_low"]) == later[-1].measured_sum_rate_interval[0]
    page = view(report)
    assert page.locator(".steps tbody tr").count() == 49 and "round 1" in page.inner_text(".findings")
    assert {float(tick) % 5 for tick in page.locator(".tick").all_text_contents()} == {0}


def test_a_run_made_from_python_reports_while_it_is_open(folder):
    with open_rig(REAL_LOG.with_name("lab.yaml"), dry_run=True, log="run.jsonl") as rig:
        rig.home()
        assert [run.status for run in write_report(rig.log_path).runs] == ["running"]
    report = write_report([folder / "run.jsonl", "run.jsonl"])
    assert [run.status for run in report.runs] == ["done"] and report.motors["s4"].homing_mm > 100
    assert "The run finished" in Path(report).read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([None], "keeps a log only if"),
        ([[]], "no run log was given"),
        ([7], "not int"),
        (["."], "cannot read it"),
        (["run.jsonl", "run.jsonl"], "would replace"),
        (["run.jsonl", "same.txt", "same.txt"], "also the name of the page"),
        (["run.jsonl", None, "mine.csv"], "no export of moves"),
        ([["run.jsonl", "missing.jsonl"], None, "old.csv"], "no such file"),
    ],
)
def test_a_report_that_is_refused_changes_no_file(folder, arguments, words):
    write_log("run.jsonl", shuttle("s1", 1))
    (folder / "mine.csv").write_text("user,theta\n")
    (folder / "old.csv").write_text("log,axis\n")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=words):
        write_report(*arguments)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_plots(plan, suffix, magic):
    cli("plan", "--plot", f"plan.{suffix}")
    data = Path(f"plan.{suffix}").read_bytes()
    assert data.startswith(magic) and len(data) > 10_000
    if suffix == "svg":
        from xml.etree import ElementTree

        assert not any("img" in element.tag for element in ElementTree.fromstring(data).iter())


def test_negative_numbers_stay_numbers_in_a_table(folder):
    write_csv(folder / "x.csv", ["a", "b"], [[-1.5, "-1+1"]])
    assert (folder / "x.csv").read_text().split() == ["a,b", "-1.5,'-1+1"]


@pytest.mark.parametrize(("kind", "is_marked"), [("silent", True), ("change", False)])
def test_the_replay_drops_the_adaptations_target_once_the_channel_has_changed(view, folder, kind, is_marked):
    adapted = ADAPTED | {"target": HEADER["plan"]["target"]}
    events = [POSITIONS, adapted, {"event": "noticed", "kind": kind, "message": "news"}, *shuttle("s1.e2", 1)]
    page = view(write_report(write_log("run.jsonl", events, command="track", plan=None)).path)
    assert ("marks each antenna's target" in page.inner_text("body")) == is_marked


def test_a_long_tracking_run_with_its_changes_and_moves(view, folder):
    def run():
        for second in range(20_000):
            rate = 5 if second == 12_345 else 20 + second % 2
            yield {"event": "tracked", "t": second, "measured_sum_rate": rate, "travel_mm": second // 1000}
            if not second % 5000:
                yield {"event": "noticed", "t": second, "kind": "change", "message": MARKUP}
                yield {"event": "noticed", "t": second, "kind": "move", "message": "moved by 1.0 mm"}
        yield {"event": "tracking", "t": 20_000, "mean_measured_sum_rate": 20.5}

    page = view(write_report(write_log("run.jsonl", run())).path)
    assert page.locator(".tracking .curve").count() == 2 and page.locator(".tracking .mark").count() == 8
    assert "20.50" in page.inner_text(".figures") and "tracked rate is thinned" in page.inner_text(".thinned")
    assert "[12345.0,5.0]" in page.get_attribute(".tracking", "data-tracking")
    assert MARKUP in page.text_content(".noticed") and page.locator("img").count() == 0
