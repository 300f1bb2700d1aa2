"""Shaping in a study: one rule for every arm, and nothing of it to be seen."""

import json
import tomllib

import pytest

import rtsource
from rtsource.core.errors import ConfigError
from rtsource.course.outcome import rewarded_share
from rtsource.engine.spec import SessionSpec
from rtsource.reporting import progress_of, report_of
from rtsource.results.account import read_account
from rtsource.results.trace import read_trace
from rtsource.store.reader import read_record, read_session
from rtsource.study.join import join_study
from tests.study.studies import PROTOCOL, Lab, eeg
from tests.study.trials import all_bytes

SHAPED = PROTOCOL.replace(
    'feature = "alpha"',
    """feature = "alpha"
threshold = { kind = "percentile", percentile = 50 }

[shaping]
step = 13
good_percent = 50
poor_percent = 49
stages = [{ name = "hold", after_visits = 1, feedback = { dwell_s = 0.3 } }]
""",
)


def with_alpha(seed, gain):
    """Return EEG whose amplitude is ``gain`` times itself after the baseline."""
    volts = eeg(seed)
    volts[600:] *= gain
    return volts


def test_each_arm_is_shaped_by_what_it_was_shown_and_only_the_key_tells_how(tmp_path):
    lab = Lab(tmp_path, SHAPED)
    lab.create("--pilot", lab.pilot(with_alpha(100, 0.4)))
    people = lab.by_arm()
    # Both do well by their own EEG, but the sham's donor did badly.
    held = {
        arm: [lab.hold(who, with_alpha(100, 1.8)) for _ in range(2)] for arm, who in people.items()
    }

    real, sham = (read_record(held[arm][1]) for arm in ("real", "sham"))
    assert real.config == sham.config
    assert real.config["feedback"]["dwell_s"] == 0.3
    assert len(json.dumps(real.study["shaping"])) == len(json.dumps(sham.study["shaping"]))
    for words in (b"harder", b"easier", b"rewarded_percent"):
        assert words not in all_bytes(lab.folder)
    page = report_of(held["real"][1])
    assert page.results["account"]["shaping"] is None
    assert "stay sealed" in page.html()
    assert "percentile 50 of the baseline" not in page.html()
    with pytest.raises(ConfigError, match="frozen rule"):
        join_study(SessionSpec(stream="-", study=lab.folder, participant="A", percentile=40))

    rtsource.study_unblind(lab.folder, key=lab.key)
    logged = [
        json.dumps(event.stored())
        for arm in held
        for event in read_session(held[arm][1]).events
        if event.kind == "shaped"
    ]
    assert len(logged[0]) == len(logged[1])
    for arm, percentile in (("real", 63), ("sham", 37)):
        first, second = map(read_session, held[arm])
        share, _ = rewarded_share(read_account(first), read_trace(first))
        account = read_account(second)
        assert f"{round(100 * share)}% of its feedback was rewarded" in account.shaped.text
        assert account.protocol.feedback.threshold.percentile == percentile
        rtsource.replay(second.folder, verify=True, key=lab.key)
    assert "comparison group" in progress_of(lab.folder, people["sham"]).html()


def test_a_blinded_study_refuses_a_stage_that_would_show_how_a_person_does(tmp_path):
    config = tomllib.loads(SHAPED.replace("after_visits", "after_good_visits"))
    options = {"participants": 2, "sessions": 2, "sham": "control", "control": "theta"}
    with pytest.raises(ConfigError, match="hints at their arm"):
        rtsource.study_create(tmp_path / "a", config=config, key=tmp_path / "a.key", **options)
    rtsource.study_create(
        tmp_path / "b", config=config, key=tmp_path / "b.key", open_label=True, **options
    )
    config["shaping"]["stages"][0]["feedback"] = {"feature": "theta"}
    with pytest.raises(ConfigError, match="one feature in one direction"):
        rtsource.study_create(tmp_path / "c", config=config, key=tmp_path / "c.key", **options)
