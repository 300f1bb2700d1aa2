"""The operator's choice of form and media, and the words of the display."""

from pathlib import Path

import pytest

import rtsource.server
from rtsource.config.files import without_session_keys
from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.engine.own_config import own_config
from rtsource.engine.spec import SessionSpec
from rtsource.protocol.display_forms import DISPLAY_FORMS, describe_form

OPEN_EYES = {
    "feedback": {"display": "gauge"},
    "blocks": [
        {"kind": "baseline", "duration_s": 10, "instruction": "Sit still."},
        {"repeat": 2, "cycle": [{"kind": "feedback", "duration_s": 10, "eyes": "open"}]},
    ],
}
CLOSED_EYES = {"blocks": [{"kind": "feedback", "duration_s": 10, "eyes": "closed"}]}
MUSIC = {"feedback": {"display": "media", "media": "usual.mp3"}}


def chosen(config, **options):
    return own_config(SessionSpec.of(stream="amp", config=config, **options))


def test_every_form_has_its_file_and_every_file_its_entry():
    folder = Path(rtsource.server.__file__).parent / "static" / "display" / "forms"
    assert {path.stem for path in folder.glob("*.js")} == set(DISPLAY_FORMS)
    assert "kite" in describe_form("kite")


def test_the_config_that_is_recorded_has_the_form_and_an_instruction_that_fits_it():
    config = chosen(OPEN_EYES, display="balloon")
    assert config.feedback.display == "balloon"
    instructions = [block.instruction for block in config.schedule]
    assert instructions == ["Sit still.", *["Keep your eyes open. Let the balloon rise."] * 2]


def test_the_instruction_of_another_form_is_in_the_protocols_language():
    display = {"words": {"eyes_open": "Augen auf."}, "instructions": {"balloon": "Steig auf."}}
    config = chosen({**OPEN_EYES, "display": display}, display="balloon")
    assert config.schedule[1].instruction == "Augen auf. Steig auf."


def test_media_alone_chooses_its_form_and_another_form_drops_the_media():
    assert chosen(OPEN_EYES, media="song.mp3").feedback.display == "media"
    assert chosen(MUSIC, display="gauge").feedback.media is None


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        (OPEN_EYES, {"display": "baloon"}, "balloon"),
        (OPEN_EYES, {"display": "media"}, "Choose `media=`"),
        (OPEN_EYES, {"display": "tune", "media": "song.mp3"}, "Leave out `media=`"),
        (CLOSED_EYES, {"display": "gauge"}, "closed eyes"),
        (OPEN_EYES, {"display": "balloon", "study": "trial"}, "frozen.*`display=`"),
        (OPEN_EYES, {"media": "song.mp3", "study": "trial"}, "frozen.*`media=`"),
    ],
)
def test_a_choice_that_cannot_work_is_refused(config, options, message):
    with pytest.raises(ConfigError, match=message):
        chosen(config, **options)


def test_a_study_of_music_lets_each_person_bring_their_own():
    own = chosen(MUSIC, media="mine.mp3", study="trial")
    assert own.feedback.media == "mine.mp3"
    frozen = load_config(MUSIC)
    assert without_session_keys(own.model_dump()) == without_session_keys(frozen.model_dump())


def test_a_study_of_version_2_keeps_its_plain_display():
    display = load_config({"format_version": 2}).display
    assert (display.points, display.progress, display.summary) == (False, False, False)
    assert display.instruction_for("tune").startswith("Close your eyes")
