import os
import re

import pytest
import typer.main

from rtsource.cli.tree import build_app
from rtsource.io.tables import read_table
from rtsource.store.reader import read_session
from tests.commands import succeed
from tests.conftest import ROOT
from tests.manual import SHELLS, blocks, command_lines, follow
from tests.mirror import mirror
from tests.trying.made_up import fewer_repeats  # noqa: F401

TUTORIALS = ROOT / "docs" / "tutorials"


def briefly(words):
    succeed(*words, "--seconds", 5)


@pytest.fixture
def tutorial(rig, data, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("PYTHONPATH", str(ROOT), os.pathsep)
    monkeypatch.setenv("RTSOURCE_MIRROR", rig.enter_context(mirror((data / "eegmmidb").parent))[0])
    return lambda name: follow(TUTORIALS / f"{name}.md", rig, briefly)


def test_the_first_two_work_one_after_the_other_in_one_folder(tutorial, rig):
    assert "Ready for a session." in tutorial("first-session")
    assert read_table(rig.folder / "p01.csv").numbers("valid").any()
    assert (rig.folder / "bids" / "sub-p01").is_dir()

    assert "####" in tutorial("own-protocol")
    rows = read_table(rig.folder / "p02-tables" / "blocks.csv")
    assert list(rows.texts("name")) == ["baseline", "first", "second"]
    (folder,) = rig.out.glob("*_p02")
    labels = [marker.label for marker in read_session(folder).markers]
    assert [label for label in labels if label.startswith("cue")] == ["cue first", "cue second"]


@pytest.mark.usefixtures("fewer_repeats")
def test_trying_a_protocol_on_the_bench(tutorial):
    printed = tutorial("bench")
    assert re.search(r"^draft .* Tricks that pay: closing the eyes", printed, re.MULTILINE)
    assert re.search(r"^better .* None of the tricks that were tried pays", printed, re.MULTILINE)
    draft_s, better_s = re.findall(r"follows the brain after ([\d.]+) s", printed)[1:]
    assert float(better_s) < 1 < 2 < float(draft_s)


def test_reading_the_evidence(tutorial):
    nothing, raised, eyes = re.findall("^answer: (.*)", tutorial("read-the-evidence"), re.MULTILINE)
    assert nothing.startswith("No regulation was shown")
    assert raised.startswith("Regulation was shown")
    low, high = re.search(r"interval (\d+)% higher to (\d+)% higher", raised).groups()
    assert int(low) < 96 < int(high)  # an amplitude of 1.4 is a power of 1.96
    assert "cannot tell" in eyes
    assert "the eyes could explain" in eyes


@pytest.mark.parametrize("page", sorted(TUTORIALS.glob("*.md")), ids=lambda page: page.name)
def test_a_command_that_takes_a_seed_is_given_one(page):
    for program, *words in command_lines("".join(blocks(page, *SHELLS))):
        if program == "rtsource" and takes_a_seed(words):
            assert "--seed" in words


def takes_a_seed(words):
    command = typer.main.get_command(build_app(typed=words))
    for word in words:
        if not hasattr(command, "commands"):
            break
        command = command.commands[word]
    return any("--seed" in option.opts for option in command.params)


@pytest.mark.usefixtures("whole_figures")
def test_states_and_sources_works_on_the_data_that_the_first_tutorial_fetched(tutorial, rig):
    succeed("fetch", "tutorials", "--out", rig.folder / "data")
    printed = tutorial("states-and-sources")
    assert re.findall("^verdict: (.*)", printed, re.MULTILINE) == [
        "better than chance",
        "cannot tell",
    ]
    assert re.search("^names: .*T0", printed, re.MULTILINE)
    assert re.search(r"strongest_regions:\s+lateraloccipital", printed)
    assert "regions_passing: precentral_lh" in printed


def test_a_blinded_study(rig):
    follow(TUTORIALS / "blinded-study.md", rig, briefly)
    people = read_table(rig.folder / "tables" / "participants.csv")
    is_real, success = [arm == "real" for arm in people.texts("arm")], people.numbers("success")
    assert success[is_real].mean() > success.mean()
