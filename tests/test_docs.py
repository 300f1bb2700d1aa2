"""The manual's links lead somewhere, its commands and configs parse, and its walk-throughs run."""

import os
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer.main

from rtsource.cli.app import build_app
from rtsource.methods.config import config_class, load_config
from tests.commands import succeed
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    text = page.read_text(encoding="utf-8")
    found = re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return [code for language, code in found if language in languages]


def commands(page):
    """Return the words of each rtsource command that a page shows."""
    lines = "".join(blocks(page, "", "sh", "bash", "console")).replace("\\\n", " ").splitlines()
    shown = [line.removeprefix("$ ") for line in lines]
    shown = [re.split(r" [>|&]", line)[0] for line in shown if line.startswith("rtsource ")]
    return [shlex.split(line, comments=True)[1:] for line in shown]


def anchors(page):
    titles = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("words", [w for page in PAGES for w in commands(page)], ids=" ".join)
def test_a_command_that_is_shown_parses(words):
    command = typer.main.get_command(build_app())
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    assert command.make_context("rtsource", words).args == []


@each_page
def test_a_config_that_is_shown_has_only_real_keys_and_values(page):
    for values in map(tomllib.loads, blocks(page, "toml")):
        # The rest are studies' designs and package files. A fragment need not be a whole protocol.
        kind = config_class()
        if values.keys() & kind.model_fields.keys() - {"name", "description", "format_version"}:
            config = load_config(values) if "blocks" in values else kind.model_validate(values)
            assert config.model_fields_set == values.keys()


@pytest.mark.parametrize("name", ["python-api.md", "simulation.md", "emotion.md"])
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = blocks(ROOT / "docs" / name, "python")
    assert examples
    exec("\n".join(examples), {})


def test_the_first_session_runs_as_written(rig, monkeypatch):
    monkeypatch.chdir(rig.folder)
    shown = commands(ROOT / "docs" / "first-session.md")
    stream, *steps = ([rig.stream if word == "cap" else word for word in words] for words in shown)
    rig.command(*stream)
    for words in steps:
        expanded = [os.fspath(*Path().glob(word)) if "*" in word else word for word in words]
        patience = ["--wait", 90] * ("--stream" in words)
        succeed(*expanded, *patience, *["--name", rig.prefix] * (words[0] == "run"))
    made = {path.name for path in rig.folder.iterdir()}
    assert {"p01.csv", "p01.html", "bids", "states.npz", "amygdala.npz"} <= made
