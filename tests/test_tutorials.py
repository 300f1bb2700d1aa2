import os
import re

import pytest

from rtsource.io.tables import read_table
from tests.commands import succeed
from tests.conftest import ROOT
from tests.manual import follow
from tests.mirror import mirror


def briefly(words):
    succeed(*words, "--seconds", 5)


@pytest.fixture
def tutorial(rig, data, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("PYTHONPATH", str(ROOT), os.pathsep)
    monkeypatch.setenv("RTSOURCE_MIRROR", rig.enter_context(mirror((data / "eegmmidb").parent))[0])
    return lambda name: follow(ROOT / "docs" / "tutorials" / f"{name}.md", rig, briefly)


def test_a_first_session(tutorial, rig):
    assert "Ready for a session." in tutorial("first-session")
    assert read_table(rig.folder / "p01.csv").numbers("valid").any()
    assert (rig.folder / "bids" / "sub-p01").is_dir()


def test_a_protocol_of_ones_own(tutorial, rig):
    assert "####" in tutorial("own-protocol")
    cues = [marker.label for marker in rig.session().markers if marker.label.startswith("cue")]
    assert cues == ["cue first", "cue second"]


def test_states_and_sources(tutorial):
    printed = tutorial("states-and-sources")
    assert "mostly follows the file" in printed
    assert re.search(r"strongest_regions:\s+lateraloccipital", printed)
    assert "regions_passing: precentral_lh" in printed


def test_a_blinded_study(rig):
    follow(ROOT / "docs" / "tutorials" / "blinded-study.md", rig, briefly)
    people = read_table(rig.folder / "tables" / "participants.csv")
    is_real, success = [arm == "real" for arm in people.texts("arm")], people.numbers("success")
    assert success[is_real].mean() > success.mean()
