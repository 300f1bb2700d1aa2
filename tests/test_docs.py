"""The manual's links lead somewhere, its commands and configs parse, and its examples run."""

import re
import tomllib

import pytest
import typer.main

from rtsource.cli.tree import build_app
from rtsource.config.load import config_class, load_config
from rtsource.core.settings import Settings
from scripts.write_reference import config_sections, pages
from tests.conftest import ROOT
from tests.manual import SHELLS, blocks, command_lines

PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")])
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(page):
    shown = command_lines("".join(blocks(page, *SHELLS)))
    return [words for program, *words in shown if program == "rtsource"]


def sections(page):
    """Return the text from each heading to the next, by the heading's anchor."""
    _, *parts = re.split(r"^#+ (.+)", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))


def numbers(text):
    return set(re.findall(r"\d+(?:\.\d+)?%?", text))


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in sections(linked)


def test_each_figure_in_the_readme_is_that_of_the_section_that_it_links_to():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    row = r"^\| \[.*\]\((docs/validation/.*?)#(.*?)\).*?\|(.*)"
    rows = re.findall(row, readme, re.MULTILINE)
    assert len(rows) > 5
    for page, anchor, figures in rows:
        assert numbers(figures) <= numbers(sections(ROOT / page)[anchor]), f"{page}#{anchor}"


def test_the_reference_is_what_the_code_gives():
    stale = [path.name for path, text in pages().items() if path.read_text("utf-8") != text]
    assert stale == [], "Run: python -m scripts.write_reference"


def unexplained(reference):
    """Return each row of a reference page whose meaning is blank, with its heading."""
    found = []
    heading = ""
    column = None
    for line in reference.splitlines():
        if line.startswith("## "):
            heading = line.removeprefix("## ")
        if not line.startswith("|"):
            continue
        cells = [cell.strip() for cell in line[1:-1].split("|")]
        if "Meaning" in cells:
            column = cells.index("Meaning")
        elif cells[0] != "---":
            meaning = re.sub(r"\[default: .*\]|\*(Input|Sealed)\.\*", "", cells[column])
            has_blank_field = re.search(r"`( \(optional\))?: *(<br>|$)", cells[-1])
            if not meaning.strip() or has_blank_field:
                found.append(f"{heading} {cells[0]}".strip())
    return found


def test_every_key_option_and_event_has_its_meaning_in_the_reference():
    blank = [row for text in pages().values() for row in unexplained(text)]
    assert blank == [], "Explain each under 'Attributes' in its class's docstring, or give it help."


def test_a_key_with_no_meaning_is_found():
    class Tone(Settings):
        """A tone.

        Attributes
        ----------
        pitch_hz
            Its pitch.
        length_s
            [default: 1]
        """

        pitch_hz: float = 440
        length_s: float | None = None
        loudness: float = 1

    reference = "\n".join(config_sections(Tone, "tone", {}))
    assert unexplained(reference) == ["tone `length_s`", "tone `loudness`"]


@pytest.fixture(scope="module")
def root_command():
    return typer.main.get_command(build_app())


@pytest.mark.parametrize("words", [w for page in PAGES for w in commands(page)], ids=" ".join)
def test_a_command_that_is_shown_parses(root_command, words):
    command = root_command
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
