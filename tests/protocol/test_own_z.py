"""``z()`` in a formula, and what ``standardize`` may be given."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rtsource.config.load import load_config
from rtsource.core.mistakes import SettingsError
from rtsource.protocol.formula import Formula
from rtsource.results.segments import measure_segments
from tests.pipeline.runs import make_runner
from tests.protocol.test_feedback import BASELINE_THEN_FEEDBACK, controller, play
from tests.results.on_paper import PaperSession
from tests.signals import base, recording

BLOCKS = [{"kind": "baseline", "duration_s": 20}, {"kind": "feedback", "duration_s": 60}]
SWING = np.resize(np.repeat([-1, 1], 50), 1000)
BOTH = "abs(z(theta)) + abs(z(alpha))"


def mistakes(**config):
    with pytest.raises(SettingsError) as caught:
        make_runner(recording(base(1)), **config)
    return dict(caught.value.mistakes)


def test_each_feature_counts_in_its_own_baselines_deviations():
    protocol = controller(f'feature = "{BOTH}"\ndirection = "down"', BASELINE_THEN_FEEDBACK)
    play(protocol, 20, theta=10 + 2 * SWING, alpha=100 + 20 * SWING)
    far = play(protocol, 0.02, theta=4, alpha=140)[-1]
    assert protocol.status().feature == pytest.approx(3 + 2, abs=0.05)
    usual = play(protocol, 0.02, theta=10, alpha=100)[-1]
    assert protocol.status().feature == pytest.approx(0, abs=0.05)
    assert usual.value > far.value


def test_an_inhibit_may_be_a_z():
    protocol = controller(
        'feature = "alpha"\nthreshold = 1\ninhibits = [{feature = "z(theta)", threshold = 2}]',
        BASELINE_THEN_FEEDBACK,
    )
    play(protocol, 20, theta=10 + 2 * SWING, alpha=100 + 20 * SWING)
    assert play(protocol, 1, theta=13, alpha=100)[-1].reward == 1
    assert play(protocol, 1, theta=15, alpha=100)[-1].reward == 0


@given(st.integers(0, 1000))
def test_a_z_is_scipys_for_one_row_and_for_many(seed):
    a, b = np.random.default_rng(seed).lognormal(size=(2, 30))
    formula = Formula({"z(abs(z(log(a))) + b)": 2, "z(a / b)": -1})
    formula.take_baseline({"a": a, "b": b})
    expected = 2 * stats.zscore(np.abs(stats.zscore(np.log(a))) + b) - stats.zscore(a / b)
    assert formula.series({"a": a, "b": b}) == pytest.approx(expected)
    assert formula({"a": a[0], "b": b[0]}) == pytest.approx(expected[0])


def test_a_copy_keeps_its_own_baseline_and_a_still_feature_scores_zero():
    formula = Formula("z(a) + z(b)")
    formula.take_baseline({"a": np.array([1.0, 3.0]), "b": np.ones(2)})
    earlier = copy.deepcopy(formula)
    formula.take_baseline({"a": np.array([11.0, 13.0]), "b": np.ones(2)})
    assert earlier({"a": 4, "b": 9}) == 2
    assert formula({"a": 4, "b": 9}) == -8


@pytest.mark.parametrize(
    "term",
    [
        "abs(theta) + abs(alpha)",
        "abs(theta)",
        "theta - alpha",
        "(theta + alpha) / 2",
        "max(theta, alpha)",
        "sqrt(theta**2 + alpha**2)",
        "abs(theta) / abs(alpha)",
    ],
)
def test_standardize_refuses_what_looks_like_each_features_own_z(term):
    feedback = {"feature": term, "standardize": True}
    assert BOTH in mistakes(feedback=feedback, blocks=BLOCKS)["feedback.feature"]
    own = [BLOCKS[0], {**BLOCKS[1], "feature": {term: 1}}]
    assert "as a whole" in mistakes(feedback={"standardize": True}, blocks=own)["blocks[2].feature"]


@pytest.mark.parametrize(
    "term",
    ["theta", "-2 * theta", "log(theta / alpha)", "theta / (theta + alpha)", "z(theta - alpha)"],
)
def test_standardize_takes_one_quantity(term):
    config = load_config({"feedback": {"feature": term, "standardize": True}, "blocks": BLOCKS})
    assert config.feedback.feature == term


def test_version_2_keeps_what_it_trained_and_now_says_so():
    term = "abs(theta) + abs(alpha)"
    feedback = {"feature": term, "standardize": True}
    config = load_config({"format_version": 2, "feedback": feedback, "blocks": BLOCKS})
    assert config.feedback.feature == f"z({term})"
    theta, alpha = np.random.default_rng(0).lognormal(size=(2, 30))
    formula = Formula(config.feedback.feature)
    formula.take_baseline({"theta": theta, "alpha": alpha}, standardize=True)
    assert formula.series({"theta": theta, "alpha": alpha}) == pytest.approx(
        stats.zscore(theta + alpha)
    )


def test_a_z_is_refused_where_there_is_no_baseline_to_count_from():
    assert "baseline" in mistakes(feedback={"feature": BOTH})["feedback.feature"]
    own = mistakes(features={"x": {"formula": "z(theta)"}}, blocks=BLOCKS)
    assert "[feedback]" in own["features.x.formula"]


def test_a_report_scores_the_same_z():
    session = PaperSession(feature="abs(z(alpha))")
    session.set("alpha", 0, 10, [1, 5]).set("alpha", 10, 20, -3)
    baseline, feedback = measure_segments(session.trace())[:2]
    assert (baseline.feature.mean, feedback.feature.mean) == (1, 3)
