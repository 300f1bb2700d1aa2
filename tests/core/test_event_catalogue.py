import json
from pathlib import Path

import pytest

from rtsource.core.event_catalogue import (
    CATALOGUE,
    Gap,
    ThresholdSet,
    UnknownEvent,
    catalogued,
    restore_event,
)
from rtsource.core.events import Event, stored_fields
from rtsource.store.format import Kind, scan_records

TESTS = Path(__file__).parents[1]
STORED_LOGS = sorted(TESTS.glob("*/formats/**/log.bin"))


def without_none(data):
    return {key: value for key, value in data.items() if value is not None}


@pytest.mark.parametrize("word", CATALOGUE)
def test_an_event_is_the_same_after_it_was_stored(word):
    kind = CATALOGUE[word]
    own = {field.name: {field.name: 1.5} for field in stored_fields(kind).values()}
    event = kind("Some text.", alarm=True, sample=7, **own)
    assert restore_event(json.loads(json.dumps(event.stored()))) == event


@pytest.mark.parametrize("log", STORED_LOGS, ids=lambda log: log.parent.name)
def test_the_events_of_earlier_versions_have_their_class_and_lose_nothing(log):
    with log.open("rb") as file:
        payloads = [entry.payload for entry in scan_records(file) if entry.kind == Kind.EVENTS]
    stored = [fields for payload in payloads for fields in json.loads(payload)]
    assert stored
    for fields in stored:
        event = restore_event(fields)
        assert type(event) is CATALOGUE[fields["kind"]]
        assert without_none(event.data) == without_none(fields["data"])


def test_an_optional_field_is_left_out_while_it_is_none():
    assert Gap("", n_missing=0).data == {"n_missing": 0}
    assert ThresholdSet("", threshold=None).data == {"threshold": None}


@pytest.mark.parametrize("word", ["from_a_later_release", "gap"])
def test_an_event_that_fits_no_kind_is_kept_as_it_is(word):
    stored = {"kind": word, "text": "Text.", "data": {"new": 1}, "alarm": True, "sample": 3}
    event = restore_event(stored)
    assert isinstance(event, UnknownEvent)
    assert event.stored() == stored


def test_a_word_cannot_be_taken_twice():
    with pytest.raises(ValueError, match="'gap' already"):
        catalogued("gap")(type("Second", (Event,), {}))
