"""A study whose arms differ in the phase of their stimuli, and the report of the phases hit."""

import numpy as np
import pytest

from rtsource.core.event_catalogue import StimulusAimed, events_of
from rtsource.results.pages.page import session_report
from rtsource.store.format import LOG_FILE
from rtsource.store.reader import read_session
from rtsource.store.recording import protocol_markers
from rtsource.study.study import Study
from tests.commands import refusal, succeed
from tests.rhythms import mean_vector, rhythm, true_phase_deg
from tests.study.studies import PROTOCOL, SIGNAL, Lab

STIMULI = """
[stimuli.peak]
channels = ["O1"]
band_hz = [8, 12]
percentile = 0
refractory_s = 0.2
"""
ARMS = {
    "real": "real",
    "opposite": "opposite-phase",
    "random": "random-phase",
    "beta": "control:beta",
}


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    """Each arm's session on the same EEG, as it is read before and after unblinding."""
    lab = Lab(tmp_path_factory.mktemp("lab"), PROTOCOL + STIMULI)
    lab.create(*(f"--arm={name}={kind}" for name, kind in ARMS.items()), participants=4, sessions=1)
    for participant in "CD":
        succeed("study", "enroll", lab.folder, participant)
    volts = 1e-6 * np.tile(rhythm(27, SIGNAL.sfreq), 2)[:, :6]
    folders = {arm: lab.hold(who, volts) for arm, who in lab.by_arm().items()}
    sealed = {arm: read_session(folder) for arm, folder in folders.items()}
    sealed_page = session_report(sealed["opposite"])
    succeed("study", "unblind", lab.folder, "--key", lab.key)
    assert Study(lab.folder).arms_are_known
    return sealed, sealed_page, {arm: read_session(folder) for arm, folder in folders.items()}


def test_no_stimulus_can_be_read_while_the_study_is_blinded(held):
    sessions, page, _ = held
    for session in sessions.values():
        assert b"aimed" not in (session.folder / LOG_FILE).read_bytes()
        assert session.record.config["stimuli"]["peak"]["control"] is None
        assert not [each for each in protocol_markers(session) if "stimulus" in each.label]
    assert page.results["stimuli"] is None
    assert "Locking" not in page.html()


def test_each_arm_hits_its_own_phases_and_any_other_sham_random_ones(held):
    found = {}
    for arm, session in held[2].items():
        times_s = [each.aimed_s for each in events_of(StimulusAimed, session.events)]
        assert len(times_s) > 50
        found[arm] = mean_vector(true_phase_deg(times_s))
    assert found["real"] == (pytest.approx(1, abs=0.1), pytest.approx(0, abs=10))
    assert abs(found["opposite"][1]) > 170
    assert found["random"][0] < 0.25
    assert found["beta"][0] < 0.25


def test_the_report_gives_the_phases_that_were_really_hit(held):
    session = held[2]["opposite"]
    times_s = [each.aimed_s for each in events_of(StimulusAimed, session.events)]
    locking, bias_deg = mean_vector(true_phase_deg(times_s) - 180)
    page = session_report(session)
    findings = page.results["stimuli"]["peak"]
    assert findings["aimed_deg"] == 180
    assert findings["locking"] == pytest.approx(locking, abs=0.03)
    assert findings["bias_deg"] == pytest.approx(bias_deg, abs=3)
    assert "to the screen and the speakers was not measured" in page.html()
    markers = [each for each in protocol_markers(session) if each.label == "rtsource/stimulus/peak"]
    assert [each.onset_s for each in markers] == times_s


def test_an_arm_of_phases_needs_stimuli_without_a_control_of_their_own(tmp_path):
    assert "has no stimuli" in refusal(*Lab(tmp_path).creating("--sham", "random-phase"))
    lab = Lab(tmp_path, f'{PROTOCOL}{STIMULI}control = "random"')
    assert "the arm decides" in refusal(*lab.creating("--sham", "opposite-phase"))
