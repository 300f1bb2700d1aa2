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
    """Do it in the rig's folder, with its names. ``hold`` runs the words of a live session."""
    printed = ""
    with chdir(rig.folder):
        for language, code in fenced(page):
            if language not in SHELLS:
                own_names = f'"{rig.stream}", protocol, name="{rig.prefix}", wait_s={PATIENCE_S}'
                text = code.replace('"cap", protocol', own_names)
                Path(code.split()[1]).write_text(text, encoding="utf-8")
            for program, *words in command_lines(code) if language in SHELLS else ():
                words = [rig.stream if word == "cap" else word for word in words]
                words = [str(*Path().glob(word)) if "*" in word else word for word in words]
                words += ["--wait", PATIENCE_S] * ("--stream" in words)
                if program == "python":
                    printed += subprocess.check_output([sys.executable, *words], text=True)
                elif words[0] == "play":
                    rig.command(*words)
                elif words[0] == "run":
                    hold([*words, "--name", rig.prefix, "--port", 0])
                else:
                    printed += succeed(*words).stdout
    return printed
