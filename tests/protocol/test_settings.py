"""The defaults and the limits of a protocol's keys, on which stored protocols rely."""

import math

import pytest
from pydantic import ValidationError

from rtsource.protocol.display_forms import DISPLAY_FORMS, describe_form, describe_receivers
from rtsource.protocol.display_settings import DisplaySettings, DisplayWords
from rtsource.protocol.settings import (
    Block,
    Chime,
    Cue,
    FeedbackSettings,
    Inhibit,
    OscSettings,
    Threshold,
)

REST = {"kind": "rest", "duration_s": 5}


def accepts(table, **keys):
    try:
        table(**keys)
    except ValidationError:
        return False
    return True


@pytest.mark.parametrize(
    ("settings", "defaults"),
    [
        (
            FeedbackSettings(),
            {
                "standardize": False,
                "levels": 10,
                "stepped": False,
                "update_s": 0,
                "catch_up": True,
                "dwell_s": 0.25,
                "refractory_s": 0,
                "bridge_s": 1,
                "delay_s": 0,
            },
        ),
        (Block(**REST), {"min_clean": 0.5, "jitter_s": 0, "shuffle": False, "repeat": 1}),
        (Chime(feature="alpha", threshold=1), {"dwell_s": 0.5, "refractory_s": 3}),
        (Inhibit(feature="alpha", threshold=1), {"grace_s": 0}),
        (Threshold(kind="adaptive", percentile=50), {"window_s": 30}),
        (Threshold(kind="share", percent=50), {"window_s": 120}),
        (DisplaySettings(), {"points": True, "progress": True, "summary": True}),
    ],
)
def test_a_changed_default_needs_a_migration(settings, defaults):
    assert settings.model_dump(include=set(defaults)) == defaults


@pytest.mark.parametrize(
    ("table", "others", "key", "lowest", "highest"),
    [
        (Threshold, {"kind": "adaptive"}, "percentile", 0.001, 99.999),
        (Threshold, {"kind": "share"}, "percent", 1.0, 99.0),
        (Threshold, {"kind": "share", "percent": 30}, "window_s", 5.0, 3600.0),
        (FeedbackSettings, {}, "levels", 2, 1000),
        (FeedbackSettings, {}, "bridge_s", 0.0, 1.0),
        (Block, {"kind": "rest"}, "duration_s", 1.0, 86_400.0),
        (Block, REST, "min_clean", 0.1, 1.0),
        (Block, REST | {"kind": "feedback"}, "against_s", 0.2, 60.0),
        (Block, REST, "jitter_s", 0.0, 600.0),
        (Block, REST, "seed", 0, 2**63 - 1),
        (Block, REST, "repeat", 1, 1000),
        (OscSettings, {}, "port", 1, 65_535),
    ],
)
def test_a_number_is_taken_up_to_its_limits(table, others, key, lowest, highest):
    step = 1 if isinstance(lowest, int) else 0.01
    values = [lowest - step, lowest, highest, highest + step]
    assert [accepts(table, **others, **{key: x}) for x in values] == [False, True, True, False]


@pytest.mark.parametrize(
    ("table", "others", "key", "longest"),
    [
        (Block, REST, "name", 80),
        (Block, REST, "instruction", 1000),
        (FeedbackSettings, {}, "media", 255),
        (DisplayWords, {}, "waiting", 300),
    ],
)
def test_a_text_is_taken_up_to_its_length(table, others, key, longest):
    assert accepts(table, **others, **{key: "x" * longest})
    assert not accepts(table, **others, **{key: "x" * (longest + 1)})


def test_a_name_may_be_short_but_not_empty():
    assert accepts(Cue, marker="1", stream="s")
    assert not accepts(Cue, marker="", stream="s")
    assert not accepts(Cue, marker="1", stream="")
    assert accepts(OscSettings, port=9, host="h")
    assert not accepts(OscSettings, port=9, host="")


@pytest.mark.parametrize(
    "feature", [{}, 3, "2", {"alpha": 0}, {"alpha": math.inf}, {"alpha": "1"}, {"alpha": True}]
)
def test_a_mix_needs_features_and_weights_that_are_numbers(feature):
    assert not accepts(FeedbackSettings, feature=feature)
    assert accepts(FeedbackSettings, feature={"alpha": -0.5})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "fixed"}, "takes the key value, and not percentile"),
        ({"kind": "fixed", "value": 1, "percent": 5}, "takes the key value, and not percent\\."),
        ({"kind": "share", "value": 1, "percentile": 5}, "takes the key percent, and not value"),
    ],
)
def test_a_threshold_takes_only_the_key_of_its_kind(keys, message):
    with pytest.raises(ValidationError, match=message):
        Threshold(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs kind and duration_s"),
        ({"kind": "rest"}, "needs duration_s"),
        ({"until": "command"}, "needs kind\\."),
        (REST | {"until": "later"}, 'give "command"'),
        (REST | {"shuffle": True}, "only a cycle"),
        (REST | {"feature": "alpha"}, "only feedback and transfer"),
        (REST | {"direction": "up"}, "only feedback and transfer"),
        (REST | {"threshold": 1}, "only feedback and transfer"),
        (REST | {"against_s": 1}, "only feedback and transfer"),
        ({"cycle": [REST], "name": "x"}, "beside cycle"),
        ({"cycle": [REST], "direction": "up"}, "beside cycle"),
        ({"cycle": [REST], "jitter_s": 1}, "beside cycle"),
    ],
)
def test_a_block_of_the_wrong_form_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Block(**keys)


def test_each_form_that_gives_feedback_is_heard_or_seen_or_plays_the_persons_own_media():
    senses = {
        name: (form.is_heard, form.is_seen, form.needs_media)
        for name, form in DISPLAY_FORMS.items()
    }
    assert [name for name, own in senses.items() if not any(own)] == ["cross"]
    assert senses["tune"] == (True, False, False)
    assert senses["gauge"] == (False, True, False)
    assert senses["media"] == (False, False, True)


def test_forms_and_receivers_have_words_even_if_they_are_unknown():
    assert describe_form("gauge") == "a gauge that fills as the value rises"
    assert describe_form("gone") == "the form 'gone'"
    assert describe_receivers(["x", "y"]) == "x and y"
    own = DisplaySettings(instructions={"gauge": "Fill it."})
    assert own.instruction_for("gauge") == "Fill it."
    assert own.instruction_for("tune") == DISPLAY_FORMS["tune"].instruction
