import pytest

from rtsource.io.tables import read_table
from tests.commands import result, succeed
from tests.study.studies import Lab

PROTOCOL = """
stream.block_s = 0.1
bands.window_s = 1.0
feedback.feature = "alpha"
blocks = [{kind = "baseline", duration_s = 20}, {kind = "feedback", duration_s = 25, repeat = 2}]
"""


@pytest.mark.parametrize("learning", [2, 0])
def test_the_report_finds_a_difference_only_if_people_learn(tmp_path, learning):
    lab = Lab(tmp_path, PROTOCOL)
    options = ("--simulated", "--seed", 1, "--outcome", "HADS=lower")
    succeed(*lab.creating(*options, participants=10, sessions=2))
    succeed("study", "simulate", lab.folder, "--learning", learning, "--scores")
    arms = result("study", "unblind", lab.folder, "--key", lab.key)["arms"]
    report = result("report", lab.folder, "--out", tmp_path / "study.html", "--tables", tmp_path)

    success = report["comparisons"]["success"]
    assert (report["arms_differ"], success["low"] > 0) == (learning > 0, learning > 0)
    assert abs(success["sham"]) < 0.5
    assert report["confirmatory"]
    assert (report["comparisons"]["HADS"]["better"] == "real") == (learning > 0)
    assert report["regulation_and_outcome"]["HADS"]["All"]["n"] == 10
    assert sum(report["learners"]["regulated"]["real"].values()) == 5
    assert "Simulated rehearsal" in (tmp_path / "flow.svg").read_text(encoding="utf-8")
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert ("The real arm regulated better" if learning else "No difference between") in page
    assert "simulated rehearsal" in page
    blocks = read_table(tmp_path / "blocks.csv")
    assert len(blocks.rows) == 10 * 2 * 3
    assert dict(zip(blocks.texts("participant"), blocks.texts("arm"), strict=True)) == arms
