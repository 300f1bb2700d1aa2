import shutil
from pathlib import Path

import pytest

from rtsource.core.errors import RtsourceError
from rtsource.engine.spec import SessionSpec
from rtsource.store import amending
from rtsource.store.reader import read_session
from tests.study.studies import eeg, record


@pytest.fixture
def session(tmp_path):
    spec = SessionSpec(stream="-", config="alpha", out=tmp_path, participant="P10")
    return record(spec, eeg(1, duration_s=2))


def test_a_session_with_a_corrected_code_opens_with_the_same_data(session):
    before = read_session(session)
    amending.correct_participant(session, " Zoë 01 ")
    after = read_session(session)
    assert after.record.participant == "Zoë 01"
    assert after.data_hash == before.data_hash


def test_an_exclusion_keeps_its_reason_and_can_be_undone(session):
    assert amending.exclusion_reason(session) == ""
    amending.exclude_session(session, "The cap slipped")
    assert amending.exclusion_reason(session) == "The cap slipped"
    amending.include_session(session)
    assert amending.exclusion_reason(session) == ""


def test_a_studys_session_is_not_given_to_somebody_else(tmp_path):
    (stored,) = Path(__file__).parents[1].glob("study/formats/2/trial/sessions/*")
    session = shutil.copytree(stored, tmp_path / stored.name)
    with pytest.raises(RtsourceError, match="belongs to the study trial"):
        amending.correct_participant(session, "B")
