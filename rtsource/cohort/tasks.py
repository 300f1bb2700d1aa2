"""One participant's command: how it is put together, run and remembered."""

import glob
import hashlib
import json
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtsource._version import __version__
from rtsource.cohort.child import run_command
from rtsource.core.errors import ConfigError, DataError, RtsourceError, suggest
from rtsource.core.files import is_device_name, replacing
from rtsource.io.participants import PATH_COLUMNS, Subject
from rtsource.io.tables import write_table
from rtsource.methods.method import CohortCommand
from rtsource.methods.registry import methods
from rtsource.store.opening import files_of
from rtsource.store.reader import is_session

FORMAT_VERSION = 1
RESULT_FILE = "result.json"
LOG_FILE = "log.txt"
_TABLE_FILE = "input.tsv"
_PLACEHOLDER = re.compile(r"\{(\w+)\}")


COMMANDS = {
    **{name: command for method in methods() for name, command in method.cohort_commands.items()},
    "replay": CohortCommand(("--csv", "outputs.csv"), several=False),
    "inspect": CohortCommand(None, several=False),
}


@dataclass(frozen=True)
class Outcome:
    """How a participant's command ended: ``done``, ``skipped`` (done before) or ``failed``."""

    subject: str
    status: str
    seconds: float = 0.0
    result: dict[str, Any] | None = None
    error: str = ""


@dataclass(frozen=True)
class Task:
    """A command for one participant, whose results go in ``folder``. It can be sent to a worker."""

    participant: Subject
    command: str
    options: tuple[str, ...]
    folder: Path
    workplace: Path

    def finished(self) -> Outcome | None:
        """Return the earlier outcome, if this very command has run on these very files."""
        with suppress(OSError, ValueError, KeyError, TypeError, RtsourceError):
            stored = json.loads((self.folder / RESULT_FILE).read_bytes())
            output = COMMANDS[self.command].output
            is_there = not output or (self.folder / output[1]).exists()
            if is_there and stored["fingerprint"] == self._fingerprint():
                return Outcome(
                    self.participant.name, "skipped", stored["seconds"], stored["result"]
                )
        return None

    def run(self) -> Outcome:
        """Run the command in a process of its own, so that even a crash spoils nothing else."""
        began = time.monotonic()
        try:
            fingerprint = self._fingerprint()
            arguments = self._arguments()
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / RESULT_FILE).unlink(missing_ok=True)
            if str(self.folder / _TABLE_FILE) in arguments:
                rows = self.participant.rows
                write_table(self.folder / _TABLE_FILE, list(rows[0]), [[*r.values()] for r in rows])
            result = run_command(arguments, self.workplace, self.folder / LOG_FILE)
            seconds = round(time.monotonic() - began, 2)
            stored = {
                "format_version": FORMAT_VERSION,
                "fingerprint": fingerprint,
                "command": arguments,
                "seconds": seconds,
                "result": result,
            }
            with replacing(self.folder / RESULT_FILE) as partial:
                partial.write_text(json.dumps(stored, indent=1), encoding="utf-8")
        except (OSError, RtsourceError) as error:
            return Outcome(self.participant.name, "failed", error=str(error))
        return Outcome(self.participant.name, "done", seconds, result)

    def _arguments(self) -> list[str]:
        job = COMMANDS[self.command]
        output = [job.output[0], str(self.folder / job.output[1])] if job.output else []
        options = [_PLACEHOLDER.sub(self._fill, option) for option in self.options]
        return [*self.command.split(), *self._inputs(job), *options, *output, "--json"]

    def _inputs(self, job: CohortCommand) -> list[str]:
        participant = self.participant
        if job.table_column in participant.rows[0]:
            return [str(self.folder / _TABLE_FILE)]
        if participant.bids_folder and job.reads_bids:
            tasks = participant.values("task")
            chosen = ["--subject", participant.name.removeprefix("sub-")]
            return [str(participant.bids_folder), *chosen, *["--task", *tasks] * (len(tasks) == 1)]
        recordings = participant.values("eeg")
        if len(recordings) > 1 and not job.several:
            raise DataError(
                f"{self.command} takes one recording, and there are {len(recordings)}. "
                "Choose one with --task, or give a table with one row for each subject."
            )
        return recordings

    def _fill(self, placeholder: re.Match[str]) -> str:
        values = self.participant.values(placeholder[1].casefold())
        if len(values) != 1:
            raise DataError(
                f"{placeholder[0]} has {len(values)} values for this subject. Give one."
            )
        return values[0]

    def _fingerprint(self) -> str:
        participant = self.participant
        arguments = self._arguments()
        named = [name for column in PATH_COLUMNS for name in participant.values(column)]
        inputs = [file for name in named for file in files_of(self.workplace / name)]
        # An option may name a file too; a list of labels can be too long even to ask about.
        for path in (self.workplace / name for name in arguments if name.count(",") < 4):
            if path.is_file() or is_session(path):
                inputs += files_of(path)
            elif path.is_dir() and any(path.glob("sub-*")):
                own = path.rglob(f"{glob.escape(participant.name)}_*")
                inputs += [file for found in sorted(own) for file in files_of(found)]
        states = [
            (path.name, path.stat().st_size, path.stat().st_mtime_ns)
            for path in dict.fromkeys(inputs)
            if self.folder not in path.parents
        ]
        facts = [__version__, arguments, participant.rows, states]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def make_tasks(participants: Sequence[Subject], words: Sequence[str], out: Path) -> list[Task]:
    """Return a task for each participant. ``words`` are a command and its options, but no input."""
    command = next(
        (name for name in COMMANDS if name.split() == [*words[: name.count(" ") + 1]]), None
    )
    if command is None:
        raise ConfigError(
            f"{' '.join(words[:2])!r} is no cohort job.{suggest(' '.join(words[:2]), COMMANDS)} "
            f"These can: {', '.join(COMMANDS)}."
        )
    options = tuple(words[command.count(" ") + 1 :])
    columns = participants[0].rows[0]
    for column in _PLACEHOLDER.findall(" ".join(options)):
        if column.casefold() not in columns:
            raise ConfigError(f"There is no column {column!r}.{suggest(column, columns)}")
    folders = (out.absolute() / ("_" * is_device_name(p.name) + p.name) for p in participants)
    return [
        Task(p, command, options, f, Path.cwd()) for p, f in zip(participants, folders, strict=True)
    ]
