"""One entry of a study's log: how it vouches for those before it, and how a person can leave it.

An entry holds its own hash and that of the entry before. If its hash covered a person's scores and
words directly, erasing them would break the chain. So they lie apart, under ``personal``, with a
random salt, and the entry's hash covers only *their* hash. Erasing a person deletes their parts.
Every hash then still holds, and without the salt nobody can find a score by trying all its values.

Formats 1 and 2 stored those fields openly in the entry. Such an entry is read as it is, and gets
today's form only when somebody in it is erased.
"""

import json
import secrets
from collections.abc import Collection, Iterable, Sequence
from typing import Any, TypeAlias

from rtsource.store.format import hash_fields

Entry: TypeAlias = dict[str, Any]

PERSONAL_FIELDS = {
    "adverse_event": ("text", "serious"),
    "excluded": ("reason",),
    "guess": ("guess",),
    "participant_unblinded": ("reason",),
    "session": ("carry", "shaping"),
    "settings": ("channels", "models"),
    "withdrawn": ("reason",),
}
"""By kind of entry, the fields that go when its participant is erased."""

_SALT_BYTES = 16


def linked(entry: Entry, before: str) -> Entry:
    """Return an entry that follows the one with the hash ``before``."""
    entry = json.loads(json.dumps({**entry, "before": before}))
    return {**entry, "hash": _hash_of(entry)}


def is_sound(line: Entry) -> bool:
    """Return whether a line has its own hash, and each personal part that it still has."""
    if line.get("hash") != _hash_of(line):
        return False
    parts = line.get("personal", {})
    if not isinstance(parts, dict):
        return False
    hashes = line.get("personal_hashes", {})
    return all(hashes.get(who) == hash_fields(part) for who, part in parts.items())


def lacking_parts(entry: Entry) -> set[str]:
    """Return the people whose parts the entry once had, and has no more."""
    return set(entry.get("personal_hashes", {})) - set(entry.get("personal", {}))


def with_parts_apart(entry: Entry) -> Entry:
    """Return an entry as it is stored today: its personal fields apart, salted and hashed."""
    public, parts = _split(entry)
    if not parts or "personal_hashes" in entry:
        return entry
    salted = {who: {"salt": secrets.token_hex(_SALT_BYTES), **part} for who, part in parts.items()}
    salted = json.loads(json.dumps(salted))
    hashes = {who: hash_fields(part) for who, part in salted.items()}
    return {**public, "personal": salted, "personal_hashes": hashes}


def opened(entry: Entry) -> Entry:
    """Return an entry as the rest of the code reads it, whatever form it is stored in.

    An entry about one participant has their fields among its own, unless they were erased. An
    entry of outcomes has ``scores``: for each participant, their ``changes`` and any ``note``.
    """
    public, parts = _split(entry)
    if entry["kind"] == "outcomes":
        return {**public, "scores": parts}
    return {**public, **parts.get(entry.get("participant", ""), {})}


def erased_people(entries: Iterable[Entry]) -> set[str]:
    """Return whom the log says to have been erased."""
    return {entry["participant"] for entry in entries if entry["kind"] == "erased"}


def holds_parts_of(entry: Entry, people: Collection[str]) -> bool:
    """Return whether an entry holds anything personal of any of these people."""
    _, parts = _split(entry)
    return any(who in people for who in parts)


def needs_new_hashes(entries: Iterable[Entry], people: Collection[str]) -> bool:
    """Return whether erasing these people changes entries of an earlier format."""
    return any(
        "personal_hashes" not in entry and holds_parts_of(entry, people) for entry in entries
    )


def without_parts_of(entry: Entry, people: Collection[str]) -> Entry:
    """Return an entry of today's form less these people's parts. Its hash stays true."""
    if "personal" not in entry:
        return entry
    kept = {who: part for who, part in entry["personal"].items() if who not in people}
    return {**entry, "personal": kept}


def chain_of(entries: Sequence[Entry], origin: str) -> list[Entry]:
    """Link entries in this order, less the parts of whoever they say to have been erased.

    Entries that were linked already keep their hashes, unless one of an earlier format must change.
    """
    erased = erased_people(entries)
    chain = []
    before = origin
    for entry in entries:
        if holds_parts_of(entry, erased):
            entry = without_parts_of(with_parts_apart(entry), erased)
        chain.append(linked(entry, before))
        before = chain[-1]["hash"]
    return chain


def identity_of(entry: Entry) -> str:
    """Return what an entry is known by even if its hash has been renewed. It holds no secret."""
    keys = ("time", "user", "kind", "participant", "folder")
    return hash_fields({key: entry.get(key) for key in keys})[:16]


def _hash_of(entry: Entry) -> str:
    covered = {key: value for key, value in entry.items() if key not in ("hash", "personal")}
    return hash_fields(covered)


def _split(entry: Entry) -> tuple[Entry, dict[str, Entry]]:
    """Return an entry's public fields, and its personal ones by participant."""
    if "personal_hashes" in entry:
        parts = entry.get("personal", {})
        unsalted = {who: _without(part, ["salt"]) for who, part in parts.items()}
        return _without(entry, ["personal", "personal_hashes"]), unsalted
    if entry["kind"] == "outcomes":
        scores = entry["scores"] if "scores" in entry else _scores_of_format_2(entry["values"])
        return _without(entry, ["scores", "values"]), scores
    own = {key: entry[key] for key in PERSONAL_FIELDS.get(entry["kind"], ()) if key in entry}
    if not own:
        return entry, {}
    return _without(entry, own), {entry["participant"]: own}


def _scores_of_format_2(values: dict[str, dict[str, float | None]]) -> dict[str, Entry]:
    """Format 2 had no time points, and a blank cell there removed an earlier score."""
    return {
        who: {"changes": [[outcome, "after", value] for outcome, value in own.items()]}
        for who, own in values.items()
    }


def _without(fields: Entry, keys: Collection[str]) -> Entry:
    return {key: value for key, value in fields.items() if key not in keys}
