"""Who regulated, how that goes with an outcome, and what the methods say."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import rtsource
from rtsource.results.evidence.estimate import from_t_distribution
from rtsource.results.evidence.verdict import Evidence
from rtsource.study.report.methods import methods_text
from rtsource.study.scoring.analysis import analyse
from rtsource.study.scoring.ancova import Sample
from rtsource.study.scoring.dataset import read_results
from rtsource.study.scoring.learners import regulated, relate
from rtsource.study.study import Study
from tests.study.studies import eeg
from tests.study.trials import Trial


def person_with(*sessions):
    """Each session is its t statistic, or that and more of its evidence."""
    visits = []
    for session in sessions:
        t, more = session if isinstance(session, tuple) else (session, {})
        evidence = Evidence("alpha", "up", True, from_t_distribution(t, 1.0, 30), **more)
        visits.append(SimpleNamespace(regulation=SimpleNamespace(evidence=evidence)))
    return SimpleNamespace(visits=visits)


EYES = {"confounds": ("eyes",)}


@pytest.mark.parametrize(
    ("sessions", "verdict"),
    [
        ((1.5, 1.5, 1.5), "shown"),  # no session shows it alone
        ((1.5,), "not shown"),
        ((3.0, -3.0), "not shown"),
        ((-2.0, -2.0), "opposite"),
        (((6.0, EYES), 0.5), "cannot tell"),
        (((6.0, EYES), 3.0), "shown"),
        (((6.0, {"obstacle": "One baseline cannot tell drift."}),), "cannot tell"),
    ],
)
def test_a_persons_sessions_are_weighed_together(sessions, verdict):
    assert regulated(person_with(*sessions)) == verdict


def test_one_in_forty_who_do_not_regulate_is_shown_to():
    rng = np.random.default_rng(0)
    verdicts = [regulated(person_with(*rng.standard_t(30, size=6))) for _ in range(1000)]
    assert 12 <= verdicts.count("shown") <= 40


def test_in_one_arm_the_relation_is_the_plain_regression():
    rng = np.random.default_rng(0)
    regulation = rng.normal(size=20)
    scores = 20 - 3 * regulation + rng.normal(size=20)
    found = relate(Sample(np.repeat("real", 20), scores), regulation, np.ones(20, dtype=bool))
    plain = stats.linregress(regulation, scores)
    figures = [found.slope.value, found.r, found.slope.p]
    assert figures == pytest.approx([plain.slope, plain.rvalue, plain.pvalue])


def test_a_difference_between_the_arms_does_not_pass_for_a_relation():
    rng = np.random.default_rng(0)
    arms = np.repeat(["real", "sham"], 30)
    regulation = 5 * (arms == "real") + rng.normal(size=60)
    scores = -10 * (arms == "real") + rng.normal(size=60)
    assert stats.pearsonr(regulation, scores).statistic < -0.8
    assert not relate(
        Sample(arms, scores), regulation, np.ones(60, dtype=bool)
    ).slope.is_significant


def test_the_methods_tell_what_the_record_shows(tmp_path):
    trial = Trial(tmp_path)

    def methods():
        study = Study(trial.folder)
        people, _ = read_results(study)
        analysis = analyse(study, people) if study.unblinded else None
        return " ".join(methods_text(study, people, analysis))

    trial.hold("P1", eeg(1, duration_s=3))
    trial.hold("P1", eeg(1))
    assert "compared by" not in methods()
    trial.add_planted(effect=-25)
    trial.add("participant,time,HADS\nP2,after,remove\nP3,before,remove")
    rtsource.study_unblind(trial.folder, key=trial.key, participant="P4", reason="Fainted")
    trial.unblind()
    text = methods()
    for told in (
        "8 simulated participants were randomised 1:1",
        "revealed the arm of 1 participant",
        "from 6 channels at 100 Hz",
        "Of 2 sessions begun, 1 entered the results",
        "analysis of covariance, adjusted for the score before treatment",
        "the score before was missing (n = 1)",
        "All 7 participants with a value",
        "were fixed before unblinding",
    ):
        assert told in text
    trial.add("participant,HADS\nP2,30")
    assert "The analysis is exploratory, since" in methods()
