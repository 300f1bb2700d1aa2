"""The rule that shapes the next visit, and the mistakes of a protocol that shapes."""

import random
from dataclasses import replace

import pytest

from rtsource.config.course_stages import as_written
from rtsource.config.files import without_session_keys
from rtsource.config.load import load_config, stored_config
from rtsource.core.errors import ConfigError
from rtsource.core.event_catalogue import ReceiversChanged, ThresholdSet
from rtsource.course.outcome import judge_visit
from rtsource.course.shaping import Override, PastVisit, decide, shaped_config
from tests.course.courses import BLOCKS, shaped
from tests.results.on_paper import PaperSession, block

OWN_THRESHOLD = {"threshold": {"kind": "percentile", "percentile": 40}, "dwell_s": 1}


def past(rewarded, percentile=50, stage="start"):
    return PastVisit(stage=stage, percentile=percentile, rewarded_percent=rewarded)


def follow(config, shares):
    """Return the decision for each visit of a course in which these shares were rewarded."""
    protocol = load_config(config)
    visits = []
    decisions = [decide(protocol, visits)]
    for share in shares:
        visits.append(past(share, decisions[-1].percentile, decisions[-1].stage))
        decisions.append(decide(protocol, visits))
    return decisions


@pytest.mark.parametrize(
    ("rewarded", "percentile", "words"),
    [(40, 55, "harder"), (39, 50, "stays"), (21, 50, "stays"), (20, 45, "easier")],
)
def test_a_good_visit_makes_it_harder_and_a_poor_one_easier(rewarded, percentile, words):
    first, second = follow(shaped(), [rewarded])
    assert (first.percentile, second.percentile) == (50, percentile)
    assert words in second.reason
    assert f"{rewarded}% of its feedback" in second.reason


def test_any_course_moves_by_one_step_at_most_and_keeps_its_limits():
    generator = random.Random(0)
    config = shaped(step=7, lowest_percentile=30, highest_percentile=70)
    for _ in range(20):
        shares = [generator.choice([0, 30, 100, None]) for _ in range(30)]
        levels = [decision.percentile for decision in follow(config, shares)]
        for before, after, share in zip(levels, levels[1:], shares, strict=False):
            wanted = before + {0: -7, 100: 7}.get(share, 0)
            assert after == min(max(wanted, 30), 70)


@pytest.mark.parametrize(
    ("beginning", "shares", "n_before"),
    [
        ({"after_visits": 3}, [0, None, 30, 30], 3),
        ({"after_good_visits": 2}, [90, 30, 90, None, 90, 90], 5),
        ({"after_percentile": 60}, [90, 90, 30, 90, 90], 4),
        ({"after_percentile": 90, "after_visits": 2}, [90, 90, 90], 2),
    ],
)
def test_a_stage_begins_once_one_of_its_conditions_is_met(beginning, shares, n_before):
    decisions = follow(shaped(stages=[{"name": "next", **beginning}]), shares)
    stages = [each.stage for each in decisions]
    assert (set(stages[:n_before]), set(stages[n_before:])) == ({"start"}, {"next"})
    assert "The stage “next” begins" in decisions[n_before].reason


def test_a_stage_with_its_own_threshold_starts_from_that_and_another_goes_on():
    stages = [
        {"name": "hold", "after_visits": 1, "feedback": OWN_THRESHOLD},
        {"name": "alone", "after_visits": 2, "blocks": [*BLOCKS, block("transfer", 9)]},
    ]
    decisions = follow(shaped(stages=stages), [90, 90, 90])
    assert [each.percentile for each in decisions] == [50, 40, 45, 50]

    written = load_config(shaped(stages=stages))
    hold = shaped_config(written, decisions[2])
    assert (hold.feedback.dwell_s, hold.feedback.threshold.percentile) == (1, 45)
    alone = shaped_config(written, decisions[3]).model_dump(mode="json")
    assert alone["blocks"][-1]["kind"] == "transfer"
    assert as_written(stored_config(alone, "a session")).model_dump() == written.model_dump()
    assert without_session_keys(alone) == without_session_keys(written.model_dump(mode="json"))


def test_an_override_is_told_with_the_rule_and_the_course_goes_on_from_it():
    protocol = load_config(shaped(stages=[{"name": "Hold", "after_visits": 9}]))
    chosen = decide(protocol, [past(90)], Override("hold", 97, "She is bored."))
    assert (chosen.stage, chosen.percentile, chosen.is_overridden) == ("Hold", 97, True)
    assert "Their reason: She is bored." in chosen.reason
    assert "from percentile 50 to percentile 55" in chosen.reason
    after = [decide(protocol, [past(share, 97, "Hold")]).percentile for share in (90, 0)]
    assert after == [97, 92]
    assert not decide(protocol, [past(90)], Override("start", 55)).is_overridden


def test_a_stage_that_does_not_exist_is_refused_with_the_cure():
    protocol = load_config(shaped(stages=[{"name": "hold", "after_visits": 9}]))
    with pytest.raises(ConfigError, match="Did you mean 'hold'"):
        decide(protocol, [], Override("holt"))
    with pytest.raises(ConfigError, match=r"no longer has\. Choose one of start, hold"):
        decide(protocol, [past(50, stage="gone")])
    assert decide(protocol, [past(50, stage="gone")], Override("hold")).stage == "hold"


def later(**keys):
    return shaped(stages=[{"name": "next", "after_visits": 1, **keys}])


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (shaped() | {"feedback": {"feature": "alpha"}}, "feedback.threshold: shaping moves"),
        (shaped(10), "lies outside the 20 to 95"),
        (shaped(good_percent=10), "must lie below good_percent"),
        (shaped() | {"carry": ["thresholds"]}, "would replace the shaped one"),
        (shaped(blocks=[BLOCKS[0], block("feedback", 9, threshold=1)]), "blocks[2].threshold"),
        (shaped(stages=[{"name": "next"}]), "say when it begins"),
        (later(name="Start"), "two stages have one name"),
        (later(after_percentile=99), "the steps stop at"),
        (later(feedback={"dwel_s": 1}), "stages[1].feedback.dwel_s: unknown key. Did you mean"),
        (later(feedback={"feature": "alpah"}), "stages[1].feedback.feature"),
        (later(blocks=[block("feedback", 9)]), "stages[1].feedback.threshold: this needs a base"),
    ],
)
def test_a_mistake_in_any_stage_is_found_before_the_first_visit(config, words):
    with pytest.raises(ConfigError) as refusal:
        load_config(config)
    assert words in str(refusal.value)


def judged(session):
    return judge_visit(session.account(), session.trace(), stage="start", percentile=50)


def test_a_visit_is_judged_by_the_feedback_that_reached_the_person():
    session = PaperSession().set("reward", 10, 20, [1]).set("reward", 30, 32, [1])
    assert judged(session).rewarded_percent == 60

    nobody = ReceiversChanged("", receivers=[], ago_s=3)
    session.log(3, nobody).log(18, replace(nobody, receivers=["display"]))
    assert judged(session).rewarded_percent == round(100 * 7 / 15)
    session.log(24, nobody)
    assert judged(session).rewarded_percent is None
    assert judged(session).why_unjudged.startswith("only 5 s of valid feedback")

    by_hand = PaperSession().log(15, ThresholdSet("", threshold=1.0))
    assert judged(by_hand).why_unjudged == "the operator set its threshold by hand"
