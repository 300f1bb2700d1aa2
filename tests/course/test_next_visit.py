"""A course on disk: each visit follows the earlier ones that count."""

import shutil

import numpy as np
import pytest
import tomli_w

import rtsource
from rtsource.core.errors import ConfigError
from rtsource.course.next_visit import join_course
from rtsource.course.summary import SUMMARY_FILE, kept_summary, summarise
from rtsource.engine.own_config import own_config
from rtsource.engine.spec import SessionSpec
from rtsource.results.account import read_account
from rtsource.results.trace import read_trace
from rtsource.store.amending import exclude_session
from rtsource.store.reader import read_session
from tests.commands import result
from tests.course.courses import BLOCKS, shaped, visit
from tests.results.made import block, page_of
from tests.session.rig import PATIENCE_S
from tests.study.studies import eeg, record


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    """Two good visits, the second with a third of the amplitude, and a poor one."""
    out = tmp_path_factory.mktemp("course")
    return [visit(out, 3), visit(out, 3, gain=1 / 3, who="p01"), visit(out, 0.1)]


@pytest.fixture
def out(held, tmp_path):
    return shutil.copytree(held[0].parent, tmp_path / "out")


def upcoming(out, **options):
    options = {"stream": "-", "participant": "P01", "next_visit": True} | options
    return own_config(join_course(SessionSpec.of(out=out, **options)))


def test_each_threshold_is_its_percentile_of_that_days_own_baseline(held):
    for folder, percentile in zip(held, (50, 55, 60), strict=True):
        session = read_session(folder)
        assert read_account(session).shaped.percentile == percentile
        trace = read_trace(session)
        baseline = trace.features["alpha"][trace.spans[0].rows]
        (threshold,) = [e.threshold for e in session.events if e.kind == "baseline_done"]
        below = 100 * np.mean(baseline[np.isfinite(baseline)] < threshold)
        assert below == pytest.approx(percentile, abs=4)


def test_a_replay_gives_the_reason_for_its_shaping_once(out, held, tmp_path):
    recording = tmp_path / "day_raw.fif"
    rtsource.read_raw(held[0]).save(recording, verbose="error")
    protocol = tmp_path / "course.toml"
    protocol.write_text(tomli_w.dumps(shaped()), encoding="utf-8")
    found = result("replay", recording, "--config", protocol, "--participant", "P02", "--out", out)
    assert "first visit" in found["shaping"]
    assert found["shaping"] not in found["warnings"] + found["notes"]


def test_a_shaped_visit_replays_exactly_wherever_it_lies(held, tmp_path):
    rtsource.replay(shutil.copytree(held[2], tmp_path / "alone"), verify=True)


def test_the_next_visit_follows_only_this_persons_visits_that_count(out, held):
    assert upcoming(out).shaped.percentile == 55
    exclude_session(out / held[2].name, "The cap slipped.")
    shutil.copytree(out / held[0].name, out / "a copy")
    false_start = SessionSpec(stream="-", config=shaped(), out=out, participant="P01")
    record(false_start, eeg(0, duration_s=2))
    assert upcoming(out).shaped.percentile == 60

    other = upcoming(out, participant="P02", next_visit=False, config=shaped())
    assert (other.shaped.percentile, other.carried) == (50, None)
    assert upcoming(out, config=shaped() | {"name": "another"}).shaped.percentile == 50
    with pytest.raises(ConfigError, match=r"no visit of P1 that counts\. Did you mean"):
        upcoming(out, participant="P1")


def test_an_override_is_in_the_log_and_the_reports(out):
    chosen = upcoming(out, percentile=30, override_reason="<b>Tired</b>")
    folder = record(SessionSpec(stream="-", config=chosen, out=out, participant="P01"), eeg(1, 31))
    findings, page = page_of(folder)
    assert findings["account"]["shaping"]["is_overridden"]
    assert "Their reason: &lt;b&gt;Tired&lt;/b&gt;" in page
    assert "percentile 30 of the baseline" in page
    findings, page = page_of(out, participant="P01")
    assert [row["percentile"] for row in findings["sessions"]] == [50, 55, 60, 30]
    assert "overrode that in 1 of 4 visits" in page
    assert "percentile 30 of the baseline" not in page

    with pytest.raises(ConfigError, match=r"has no \[shaping\] to override"):
        upcoming(out, config="alpha", percentile=30)


def test_the_next_visit_carries_everything_past_an_assessment(tmp_path):
    peak = {"fit": "peak", "channels": ["O1", "O2"], "block": "baseline", "band_hz": [7, 13]}
    blocks = [block("baseline", 14), BLOCKS[1] | {"shuffle": True}]
    config = shaped(blocks=blocks) | {"personal": {"own_peak": peak}, "bands": {"window_s": 1}}
    first = upcoming(tmp_path, next_visit=False, config=config, display="balloon", channels=["P3"])
    asked = {"stream": "-", "out": tmp_path, "participant": "P01"}
    folder = record(SessionSpec(config=first, **asked), eeg(1, 40))
    record(SessionSpec(config={"blocks": [block("rest", 2)]}, **asked), eeg(1, 3))

    second = upcoming(tmp_path)
    assert (second.feedback.display, second.bands.channels) == ("balloon", ("P3",))
    assert second.carried.session == folder.name
    assert second.carried.personal["own_peak"] == pytest.approx(10, abs=0.3)
    assert second.blocks[1].seed != first.blocks[1].seed
    assert upcoming(tmp_path, display="gauge").feedback.display == "gauge"


def test_a_summary_is_made_again_once_it_is_damaged_or_its_session_has_changed(out, held):
    folder = out / held[0].name
    summary = summarise(folder)
    assert kept_summary(folder) == summary
    (folder / SUMMARY_FILE).write_text("{")
    assert summarise(folder) == summary
    with (folder / "log.bin").open("ab") as log:
        log.write(b"more")
    assert kept_summary(folder) is None


def test_a_live_session_is_the_next_visit_and_logs_its_override(out, rig):
    rig.amplifier()
    options = {"participant": "P01", "out": out, "name": rig.prefix, "wait_s": PATIENCE_S}
    with rtsource.Session(rig.stream, next_visit=True, percentile=33, **options) as session:
        next(update for update in session if update.time_s > 0.5)
    account = read_account(read_session(session.folder))
    assert (account.protocol_name, account.protocol.feedback.threshold.percentile) == ("shaped", 33)
    assert "from percentile 60 to percentile 55" in account.shaped.text
    rtsource.replay(session.folder, verify=True)
