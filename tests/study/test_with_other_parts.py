"""Where a study meets the assessment, the bench, shaping, re-centring and unreceived feedback."""

import tomllib

import numpy as np
import pytest

import rtsource
from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import ReceiversChanged
from rtsource.results.trace import read_trace
from rtsource.store.opening import refuse_if_sealed
from rtsource.store.reader import read_session
from rtsource.study.scoring.dataset import read_results
from rtsource.study.study import Study
from tests.commands import refusal
from tests.study.studies import PROTOCOL, Lab, eeg

RECENTRED = """
[bands]
window_s = 1.0

[feedback]
feature = "alpha"
recentre = true
scale = "linear"
range = [-400, 400]

[[blocks]]
kind = "baseline"
duration_s = 6

[[blocks]]
repeat = 2
cycle = [{ kind = "rest", duration_s = 10 }, { kind = "feedback", duration_s = 8 }]
"""


def test_no_command_shows_the_eeg_of_a_session_while_it_is_sealed(tmp_path):
    lab = Lab(tmp_path).create("--sham", "control", "--control", "theta")
    folder = lab.hold("A", eeg(1))
    page = ("--out", tmp_path / "page.html")
    model = ("--out", tmp_path / "model.npz")
    states = ("--state", "on=feedback", "--state", "off=baseline")
    for path in (folder, folder / "session.json", folder / "log.bin"):
        commands = [
            ("assess", path, *page),
            ("bench", path, "--config", "alpha", *page),
            ("train", "norms", path, *model),
            ("train", "amica", path, *states, *model),
        ]
        for command in commands:
            assert "blinded" in refusal(*command)
        assert "the study's key" in refusal("replay", path, "--config", "alpha")
    assert "belongs to a study" in refusal("person", "progress", folder.parent, "A", *page)

    rtsource.study_unblind(lab.folder, key=lab.key, reason="A test")
    refuse_if_sealed(folder, what="the bench")


def drifting(seed):
    """Return EEG whose 10 Hz rhythm swells and fades, around a power that grows steadily."""
    time_s = np.arange(4300)[:, None] / 100
    power = 100 + 8 * time_s + 60 * np.sin(2 * np.pi * time_s / 4.3)
    rhythm = np.sqrt(2 * power) * np.sin(2 * np.pi * 10 * time_s + np.arange(6))
    return 1e-6 * (rhythm + np.random.default_rng(seed).normal(scale=3, size=rhythm.shape))


def test_a_yoked_sham_is_re_centred_as_its_pilot_was(tmp_path):
    lab = Lab(tmp_path, RECENTRED)
    pilot = lab.pilot(drifting(0))
    lab.create("--pilot", pilot)
    sham = lab.hold(lab.by_arm()["sham"], drifting(1))
    rtsource.study_unblind(lab.folder, key=lab.key, reason="A test")
    means = []
    for folder in (pilot, sham):
        columns = read_trace(read_session(folder)).columns
        means.append(columns["value"][columns["valid"] > 0].mean())
    assert means[1] == pytest.approx(means[0], abs=0.02)


@pytest.mark.parametrize(
    ("tables", "sham", "cause"),
    [
        ({"norms": {"age": 34}}, "control", "everybody would be given that age"),
        ({"feedback": {"feature": "alpha / theta", "recentre": True}}, "yoked", "suits no formula"),
        ({"stage": {"recentre": True}}, "yoked", "one tape in every stage"),
        (
            {"stage": {"threshold": {"kind": "fixed", "value": 3}}},
            "control",
            r"stages\[1\]: feedback.threshold: a fixed one",
        ),
    ],
)
def test_a_study_refuses_what_would_be_wrong_for_an_arm_or_a_person(tmp_path, tables, sham, cause):
    config = tomllib.loads(PROTOCOL) | tables
    if "stage" in config:
        stage = {"name": "later", "after_visits": 1, "feedback": config.pop("stage")}
        config["shaping"] = {"step": 0, "stages": [stage]}
    with pytest.raises(ConfigError, match=cause):
        rtsource.study_create(
            tmp_path / "trial",
            config=config,
            participants=2,
            sessions=2,
            key=tmp_path / "trial.key",
            sham=sham,
            control="theta" if sham == "control" else None,
        )


def test_the_outcomes_keep_unreceived_time_and_the_report_says_so(tmp_path):
    lab = Lab(tmp_path).create("--arm", "real=real")
    nobody = ReceiversChanged("", receivers=[], form=None, ago_s=0)
    lab.hold("A", eeg(1))
    lab.hold("B", eeg(1), events=[nobody])
    people, warnings = read_results(Study(lab.folder))
    received, unreceived = (person.sessions[0].segments[-1].success for person in people)
    assert np.isfinite(received)
    assert unreceived == received
    (warning,) = warnings
    assert "Session 1 of B: nothing was receiving the feedback for 100%" in warning
