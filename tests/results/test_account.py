"""A report describes the session that ran, and not the config that was planned."""

import tomllib
from pathlib import Path

import pytest

from rtsource.core.event_catalogue import CommandGiven
from rtsource.engine.own_config import own_config
from rtsource.engine.spec import SessionSpec
from rtsource.results.account import read_account
from rtsource.store.reader import read_session
from tests.commands import succeed
from tests.results.made import page_of
from tests.study.studies import PROTOCOL, Lab, eeg, record

SHARE = PROTOCOL.replace("[feedback]", '[feedback]\nthreshold = { kind = "share", percent = 30 }')


def command(name, value=None):
    return CommandGiven(name, name=name, value=value)


def hold(out, events=(), at_s=None, protocol=SHARE, duration_s=27.0, **options):
    spec = SessionSpec("-", config=tomllib.loads(protocol), out=out, participant="A", **options)
    spec = SessionSpec("-", config=own_config(spec), out=out, participant="A")
    return record(spec, eeg(1, duration_s), events=events, at_s=at_s)


def outcomes(folder):
    return [block.outcome for block in read_account(read_session(folder)).blocks]


def test_a_whole_session_says_so(tmp_path):
    results, html = page_of(hold(tmp_path))
    assert results["account"]["complete"]
    assert [each["duration_s"] for each in results["account"]["blocks"]] == pytest.approx(
        [6, 10, 10]
    )
    assert "Every block ran as planned" in html
    assert "set to reward 30%" in html
    assert "protocol unnamed" in html


def test_skipped_blocks_are_told_and_the_protocol_is_not_complete(tmp_path):
    folder = hold(tmp_path, [command("next_block"), command("next_block")], at_s=9)
    results, html = page_of(folder)
    assert outcomes(folder) == ["as planned", "skipped", "skipped"]
    assert results["account"]["complete"] is False
    assert "the operator skipped blocks 2 (feedback), 3 (feedback)" in html
    assert "ended block 2 (feedback) after 3 s of 10 s" in html


def test_a_block_that_waits_for_the_operator_is_not_skipped_by_them(tmp_path):
    protocol = SHARE.replace("duration_s = 10\nrepeat = 2", 'duration_s = 60\nuntil = "command"')
    assert (
        outcomes(hold(tmp_path, [command("next_block")], protocol=protocol)) == ["as planned"] * 2
    )


def test_an_early_end_names_the_blocks_that_did_not_run(tmp_path):
    _, html = page_of(hold(tmp_path, duration_s=9))
    assert "1 cut off by the session&#39;s end, 1 never begun" in html


@pytest.mark.parametrize(("at_s", "had_the_share"), [(3, False), (12, True)])
def test_the_operators_threshold_is_told_and_a_share_only_if_it_held(tmp_path, at_s, had_the_share):
    results, html = page_of(hold(tmp_path, [command("threshold", 55.0)], at_s=at_s))
    assert f"At 0:{at_s:02}, the operator fixed it at 55." in html
    assert ("set to reward 30%" in html) == had_the_share
    assert [action["time_s"] for action in results["account"]["operator"]] == [at_s]


def test_a_carried_threshold_is_told_in_place_of_the_share(tmp_path):
    protocol = f'carry = ["thresholds"]\n{SHARE}'
    first = hold(tmp_path, protocol=protocol)
    results, html = page_of(hold(tmp_path, protocol=protocol, carry=first))
    assert results["account"]["carried_threshold"]
    assert f"began with the last threshold of {first.name}" in html
    assert "set to reward 30%" not in html


def test_a_studys_session_hides_its_evidence_and_then_names_its_arm(tmp_path):
    lab = Lab(tmp_path).create("--sham", "control", "--control", "beta")
    folders = [lab.hold(code, eeg(1)) for code in "AB"]
    results, html = page_of(folders[0])
    assert (results["evidence"], results["account"]["arm"]) == (None, None)
    assert "stays hidden" in html
    assert "The spectrum at" not in html

    succeed("study", "unblind", lab.folder, "--key", lab.key, "--reason", "It is over.")
    pages = {results["account"]["arm"]: html for results, html in map(page_of, folders)}
    assert "a control sham. The feedback followed beta" in pages["sham"]
    assert "the feedback followed their own feature" in pages["real"]


@pytest.mark.parametrize("version", [1, 2])
def test_sessions_of_earlier_formats_get_the_report(version):
    folder = Path(__file__).parents[1] / "engine" / "formats" / f"session_{version}"
    results, html = page_of(folder)
    assert results["evidence"]["verdict"] == "cannot tell"
    assert "What happened" in html
    assert page_of(folder, folder)[0]["evidence"]["verdict"] == "cannot tell"
