"""Reading the manual's pages, and following a tutorial as it is written."""

import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

from tests.commands import succeed
from tests.session.rig import PATIENCE_S

SHELLS = ("", "sh", "bash", "console")


def fenced(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^ *```(\S*)\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    return [code for language, code in fenced(page) if language in languages]


def command_lines(code):
    lines = (line.strip().removeprefix("$ ") for line in code.replace("\\\n", " ").splitlines())
    shown = (line for line in lines if line.startswith(("rtsource ", "python ")))
    return [shlex.split(re.split(r" [>|&]", line)[0], comments=True) for line in shown]


def follow(page, rig, hold):
    """Do a tutorial in the rig's folder, and return all that it printed.

    Its streams get the rig's names. ``hold`` runs the words of a live session. A block of code that
    begins with a comment is saved under the name in that comment, and other blocks are passed over.
    """
    streams = {"cap": rig.stream, "hand": f"{rig.stream}-hand"}
    printed = ""
    with chdir(rig.folder):
        for language, code in fenced(page):
            if language in SHELLS:
                for words in command_lines(code):
                    printed += _run([streams.get(word, word) for word in words], rig, hold)
            elif code.startswith("# "):
                session = f'"{streams["hand"]}", protocol, name="{rig.prefix}", wait_s={PATIENCE_S}'
                text = code.replace('"hand", protocol', session)
                Path(code.split()[1]).write_text(text, encoding="utf-8")
    return printed


def _run(typed, rig, hold):
    program, *words = (_expanded(word) for word in typed)
    if "--stream" in words:
        words += ["--wait", PATIENCE_S]
    if program == "python":
        return subprocess.check_output([sys.executable, *words], text=True)
    if words[0] == "play":
        rig.command(*words)
        return ""
    if words[0] == "run":
        hold([*words, "--name", rig.prefix, "--port", 0])
        return ""
    return succeed(*words).stdout


def _expanded(word):
    """Return the one path that a pattern stands for. A second match would mislead the reader."""
    if "*" not in word:
        return word
    (path,) = Path().glob(word)
    return str(path)
