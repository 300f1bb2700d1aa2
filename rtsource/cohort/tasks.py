"""One participant's command: how it is put together, run and remembered."""

import glob
import hashlib
import json
import re
import time
from collections.abc import Iterator, Sequence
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


def _cohort_commands() -> dict[str, CohortCommand]:
    commands: dict[str, CohortCommand] = {}
    for method in methods():
        commands.update(method.cohort_commands)
    commands["replay"] = CohortCommand(("--csv", "outputs.csv"), several=False)
    commands["inspect"] = CohortCommand(None, several=False)
    return commands


COMMANDS = _cohort_commands()
"""The commands that can run over a cohort, by name."""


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
                    subject=self.participant.name,
                    status="skipped",
                    seconds=stored["seconds"],
                    result=stored["result"],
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
                cells = [list(row.values()) for row in rows]
                write_table(self.folder / _TABLE_FILE, list(rows[0]), cells)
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
        return Outcome(self.participant.name, "done", seconds=seconds, result=result)

    def _arguments(self) -> list[str]:
        job = COMMANDS[self.command]
        output = []
        if job.output:
            flag, name = job.output
            output = [flag, str(self.folder / name)]
        options = [_PLACEHOLDER.sub(self._fill, option) for option in self.options]
        return [*self.command.split(), *self._inputs(job), *options, *output, "--json"]

    def _inputs(self, job: CohortCommand) -> list[str]:
        participant = self.participant
        if job.table_column in participant.rows[0]:
            return [str(self.folder / _TABLE_FILE)]
        if participant.bids_folder and job.reads_bids:
            tasks = participant.values("task")
            subject = participant.name.removeprefix("sub-")
            inputs = [str(participant.bids_folder), "--subject", subject]
            if len(tasks) == 1:
                inputs += ["--task", tasks[0]]
            return inputs
        recordings = participant.values("eeg")
        if len(recordings) > 1 and not job.several:
            raise DataError(
                f"{self.command} takes one recording, and there are {len(recordings)}. "
                "Choose one with --task, or give a table with one row for each subject."
            )
        return recordings

    def _fill(self, placeholder: re.Match[str]) -> str:
        """Return the participant's value for a ``{column}`` in an option."""
        values = self.participant.values(placeholder[1].casefold())
        if len(values) != 1:
            raise DataError(
                f"{placeholder[0]} has {len(values)} values for this subject. Give one."
            )
        return values[0]

    def _fingerprint(self) -> str:
        """Return a hash of all that the result depends on: version, command and input files."""
        arguments = self._arguments()
        states = [
            (path.name, path.stat().st_size, path.stat().st_mtime_ns)
            for path in dict.fromkeys(self._input_files(arguments))
            if self.folder not in path.parents
        ]
        facts = [__version__, arguments, self.participant.rows, states]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()

    def _input_files(self, arguments: Sequence[str]) -> Iterator[Path]:
        """Yield the files that the participant's rows name, and those that any argument names."""
        for column in PATH_COLUMNS:
            for name in self.participant.values(column):
                yield from files_of(self.workplace / name)
        for argument in arguments:
            if argument.count(",") >= 4:
                continue  # a list of labels, which the system may refuse as too long for a path
            path = self.workplace / argument
            if path.is_file() or is_session(path):
                yield from files_of(path)
            elif path.is_dir() and any(path.glob("sub-*")):
                for found in sorted(path.rglob(f"{glob.escape(self.participant.name)}_*")):
                    yield from files_of(found)


def make_tasks(participants: Sequence[Subject], words: Sequence[str], out: Path) -> list[Task]:
    """Return a task for each participant. ``words`` are a command and its options, but no input."""
    command, options = _split_command(words)
    columns = participants[0].rows[0]
    for column in _PLACEHOLDER.findall(" ".join(options)):
        if column.casefold() not in columns:
            raise ConfigError(f"There is no column {column!r}.{suggest(column, columns)}")
    tasks = []
    for participant in participants:
        name = participant.name
        if is_device_name(name):
            name = f"_{name}"
        task = Task(
            participant=participant,
            command=command,
            options=options,
            folder=out.absolute() / name,
            workplace=Path.cwd(),
        )
        tasks.append(task)
    return tasks


def _split_command(words: Sequence[str]) -> tuple[str, tuple[str, ...]]:
    """Return the command that the words begin with, such as ``train amica``, and the rest."""
    for command in COMMANDS:
        n_words = len(command.split())
        if list(words[:n_words]) == command.split():
            return command, tuple(words[n_words:])
    given = " ".join(words[:2])
    raise ConfigError(
        f"{given!r} cannot be run for a cohort.{suggest(given, COMMANDS)} "
        f"These can: {', '.join(COMMANDS)}."
    )
