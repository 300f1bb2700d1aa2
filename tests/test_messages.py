import ast
import re
from pathlib import Path

import pytest
import typer

import rtsource
from rtsource.cli.tree import build_app
from rtsource.interface.flags import flag_name, spell_flags
from tests.commands import refusal, succeed

SOURCE = Path(rtsource.__file__).parent
# Only the command line reaches these, or they make it up.
FOR_THE_TERMINAL = (
    r"cli/|cohort/|interface/|server/(security/access|hosting)|.*/(commands|method)\.py"
)


def texts():
    for path in SOURCE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in docstrings:
                yield path.relative_to(SOURCE).as_posix(), str(node.value)


def flags_of(command):
    own = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))


def test_no_message_below_the_faces_names_a_flag_and_each_named_option_has_one():
    found, flags = list(texts()), flags_of(typer.main.get_command(build_app()))
    below = [(path, text) for path, text in found if not re.match(FOR_THE_TERMINAL, path)]
    assert [entry for entry in below if re.search(r"(^|\s)--[a-z]", entry[1])] == []
    named = {key for _, text in found for key in re.findall(r"`([a-z_]+)=", text)}
    assert len(named) > 30
    assert {k for k in named if not flags & {flag_name(k), flag_name(f"no_{k}")}} == set()


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("Give `sfreq=` or `unit=0.1uV`.", "Give --sfreq or --unit 0.1uV."),
        ("`max_iter=`, `tr_s=`, `band_hz=`", "--max-iter, --tr, --band"),
        ("`iclabel=False` `simulated=True`", "--no-iclabel --simulated"),
        ("a=b and `c`", "a=b and `c`"),
    ],
)
def test_the_command_line_spells_an_option_as_its_flag(text, spelt):
    assert spell_flags(text) == spelt


@pytest.mark.parametrize("group", [(), ("study",), ("train",)])
def test_the_list_of_commands_cuts_no_summary_off(group):
    listed = succeed(*group, "--help").stdout.partition("Commands:")[2]
    assert listed.strip()
    assert "..." not in listed


def test_a_wrong_option_is_named_by_the_flag_that_was_typed(tmp_path):
    message = refusal("simulate", "--out", tmp_path / "a_raw.fif", "--blinks-per-min", -1)
    assert "- --blinks-per-min: should be" in message
