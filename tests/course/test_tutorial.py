"""The tutorial's protocol and commands. scripts/draw_course.py follows its steps in the browser."""

from pathlib import Path

from tests.commands import succeed
from tests.conftest import ROOT
from tests.manual import blocks, command_lines

PAGE = ROOT / "docs" / "tutorials" / "course.md"


def test_the_course_by_command_gets_harder_and_claims_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (protocol,) = blocks(PAGE, "toml")
    path = Path(protocol.split()[1])
    path.parent.mkdir(parents=True)
    path.write_text(protocol, encoding="utf-8")
    commands = command_lines(blocks(PAGE, "sh")[-1])
    printed = "".join(succeed(*words[1:]).stdout for words in commands)
    assert "from percentile 30 to percentile 40" in printed
    assert "no visit has shown a clear change" in printed
