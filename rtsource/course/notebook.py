"""What the operator writes down about a person: notes, and scores such as a questionnaire's.

Each person has one small file in the folder ``people``. Its name is a hash of their code, since a
code may hold letters that no file's name can.
"""

import datetime
import hashlib
import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import Field

from rtsource.core.errors import ConfigError, DataError, check_version
from rtsource.core.files import replacing, turn_at
from rtsource.core.settings import Settings, parse_settings
from rtsource.engine.spec import MAX_CODE_LENGTH
from rtsource.io.text import one_line
from rtsource.store.format import person_key
from rtsource.store.reader import damaged

PEOPLE_FOLDER = "people"
FORMAT_VERSION = 1
MAX_NOTE_LENGTH = 5000
MAX_SCORE_NAME = 100
_MAX_ENTRIES = 2000


def _new_id() -> str:
    return secrets.token_hex(4)


class Note(Settings):
    """Something that the operator wrote about a person."""

    id: str = Field(default_factory=_new_id)
    date: datetime.date = Field(default_factory=datetime.date.today)
    text: str = Field(min_length=1, max_length=MAX_NOTE_LENGTH)


class Score(Settings):
    """A score from outside, such as a questionnaire's."""

    id: str = Field(default_factory=_new_id)
    date: datetime.date = Field(default_factory=datetime.date.today)
    name: str = Field(min_length=1, max_length=MAX_SCORE_NAME)
    value: float


class Notebook(Settings):
    """One person's notes and scores, each in the order of their dates."""

    format_version: int = FORMAT_VERSION
    participant: str
    notes: tuple[Note, ...] = ()
    scores: tuple[Score, ...] = ()

    def with_entries(self, *entries: Note | Score) -> "Notebook":
        """Return it with these added. One that it has already is not added twice."""
        by_id = {entry.id: entry for entry in (*self.notes, *self.scores, *entries)}
        if len(by_id) > _MAX_ENTRIES:
            raise ConfigError(
                f"A person can have {_MAX_ENTRIES:,} notes and scores. Remove some of "
                f"{self.participant}'s."
            )
        in_order = sorted(by_id.values(), key=lambda entry: entry.date)
        notes = tuple(entry for entry in in_order if isinstance(entry, Note))
        scores = tuple(entry for entry in in_order if isinstance(entry, Score))
        return self.model_copy(update={"notes": notes, "scores": scores})


def checked_code(participant: str) -> str:
    """Return a code as it is stored, or refuse one that no session could have."""
    code = one_line(participant)
    if not code:
        raise ConfigError("The participant's code is empty. Give one, such as P01.")
    if len(code) > MAX_CODE_LENGTH:
        raise ConfigError(f"A participant's code has at most {MAX_CODE_LENGTH} characters.")
    return code


def notebook_path(out: Path, participant: str) -> Path:
    """Return where a person's notebook lies, if they have one."""
    digest = hashlib.sha256(person_key(participant).encode(errors="replace")).hexdigest()
    return out / PEOPLE_FOLDER / f"{digest[:24]}.json"


def read_notebook(out: Path, participant: str) -> Notebook | None:
    """Return a person's notebook, or None if nothing has been written about them."""
    path = notebook_path(out, participant)
    return _read(path) if path.is_file() else None


def all_notebooks(out: Path) -> Iterator[Notebook]:
    """Yield everybody's. A damaged one is passed over here, and named when its person is opened."""
    for path in (out / PEOPLE_FOLDER).glob("[0-9a-f]*.json"):
        with suppress(DataError):
            notebook = _read(path)
            if path == notebook_path(out, notebook.participant):  # and not a stray copy
                yield notebook


def change_notebook(out: Path, participant: str, change: Callable[[Notebook], Notebook]) -> None:
    """Replace a person's notebook, or an empty one, with what ``change`` makes of it."""
    code = checked_code(participant)
    path = notebook_path(out, code)
    with turn_at(out / PEOPLE_FOLDER):
        changed = change(read_notebook(out, code) or Notebook(participant=code))
        with replacing(path) as partial:
            partial.write_text(changed.model_dump_json(indent=1), encoding="utf-8")


def add_note(out: Path, participant: str, text: str, date: object = None) -> Note:
    """Write a note about a person. Its date is today, unless one is given."""
    note = parse_settings(Note, {"text": text.strip(), **_dated(date)}, "The note")
    change_notebook(out, participant, lambda notebook: notebook.with_entries(note))
    return note


def add_score(out: Path, participant: str, name: str, value: object, date: object = None) -> Score:
    """Enter a score of a person. Its date is today, unless one is given."""
    given = {"name": one_line(name), "value": value, **_dated(date)}
    score = parse_settings(Score, given, "The score")
    change_notebook(out, participant, lambda notebook: notebook.with_entries(score))
    return score


def remove_entry(out: Path, participant: str, entry: str) -> None:
    """Delete one note or score, by its id."""

    def without_it(notebook: Notebook) -> Notebook:
        notes = tuple(note for note in notebook.notes if note.id != entry)
        scores = tuple(score for score in notebook.scores if score.id != entry)
        if (notes, scores) == (notebook.notes, notebook.scores):
            raise ConfigError(
                f"{notebook.participant} has no note or score with the id {entry!r}. "
                "'rtsource person show' lists the ids."
            )
        return notebook.model_copy(update={"notes": notes, "scores": scores})

    change_notebook(out, participant, without_it)


def _dated(date: object) -> dict[str, object]:
    return {"date": date} if date else {}


def _read(path: Path) -> Notebook:
    try:
        fields = json.loads(path.read_bytes())
        check_version(str(path), fields["format_version"], FORMAT_VERSION)
        return Notebook.model_validate(fields)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from error
