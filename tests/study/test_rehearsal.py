import numpy as np
import pytest
from scipy.signal import welch

from rtsource.core.signal import Signal
from rtsource.engine.spec import SessionSpec
from rtsource.io.tables import read_table
from rtsource.results.segments import measure_segments
from rtsource.results.trace import read_trace
from rtsource.store.opening import read_recording
from rtsource.store.reader import read_session
from rtsource.study.learner import STEP_S, Learner
from rtsource.study.rehearsal import _hold_session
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
    assert "tests the procedure, and not the protocol" in page
    blocks = read_table(tmp_path / "blocks.csv")
    assert len(blocks.rows) == 10 * 2 * 3
    assert dict(zip(blocks.texts("participant"), blocks.texts("arm"), strict=True)) == arms


@pytest.mark.parametrize(("is_real", "least", "most"), [(True, 1.0, 1.5), (False, 0.0, 0.3)])
def test_a_learner_who_allows_for_a_long_delay_learns_only_from_real_feedback(is_real, least, most):
    rng = np.random.default_rng(0)
    learners = [Learner(1.0, rng) for _ in range(10)]
    for learner in learners:
        learner.allow_for(6.0, longest_trial_s=60)
        efforts = [0.0] * round(6 / STEP_S)
        for _ in range(round(300 / STEP_S)):
            efforts.append(learner.effort("feedback"))
            late_effort = efforts.pop(0)
            learner.see([0.5 + 0.2 * late_effort * is_real + rng.normal(scale=0.2)])
    assert least <= np.mean([learner.skill for learner in learners]) <= most


def test_a_simulated_person_learns_to_raise_a_coherence(tmp_path):
    config = {
        "stream": {"block_s": 0.1},
        "features": {"own": {"measure": "coherence", "channels": ["P3", "P4"], "band_hz": [8, 12]}},
        "feedback": {"feature": "own", "scale": "personal"},
        "blocks": [{"kind": "baseline", "duration_s": 30}, {"kind": "feedback", "duration_s": 150}],
    }
    folder = _hold_session(
        SessionSpec(stream="simulation", config=config, out=tmp_path),
        blinding=None,
        learner=Learner(1.0, np.random.default_rng(0)),
        rng=np.random.default_rng(0),
        cap=Signal(100.0, ("Fz", "P3", "P4", "Oz")),
    )
    last_fifth = measure_segments(read_trace(read_session(folder)))[-1]
    assert last_fifth.feature.mean > last_fifth.reference.mean + 0.2


@pytest.mark.parametrize(
    ("centre_hz", "direction"),
    [(3.5, "down"), (4, "up"), (8, "down"), (12, "down"), (14.5, "up"), (15, "down")],
)
def test_a_simulated_person_regulates_the_trained_band_in_the_trained_direction(
    tmp_path, centre_hz, direction
):
    config = {
        "stream": {"block_s": 0.1},
        "bands": {
            "channels": ["P3"],
            "extra": {"own": {"band_hz": [centre_hz - 1, centre_hz + 1]}},
        },
        "feedback": {"feature": "own", "direction": direction},
        "blocks": [{"kind": "transfer", "duration_s": 12}],
    }

    def power_with(skill):
        learner = Learner(0.0, np.random.default_rng(0))
        learner.skill = skill
        folder = _hold_session(
            SessionSpec(stream="simulation", config=config, out=tmp_path / str(skill)),
            blinding=None,
            learner=learner,
            rng=np.random.default_rng(0),
            cap=Signal(100.0, ("Fz", "P3", "P4", "Oz")),
        )
        hz, power = welch(read_recording(folder).volts(["P3"])[100:, 0], 100, nperseg=400)
        distance_hz = np.abs(hz - centre_hz)
        return power[distance_hz <= 0.5].sum(), power[distance_hz > 6].sum()

    within, beyond = np.divide(power_with(skill=1), power_with(skill=0))
    assert within == pytest.approx({"up": 4, "down": 0.25}[direction], rel=0.25)
    assert beyond == pytest.approx(1, abs=0.05)
