"""What the participant's display is told once for each session: its words, forms and options."""

from rtsource.core.loop_delay import Sense
from rtsource.core.settings import Reply
from rtsource.engine.links.messages import Description
from rtsource.protocol.display_forms import DISPLAY_FORMS
from rtsource.protocol.display_settings import DisplaySettings, DisplayWords
from rtsource.session.state import SessionState


class FormSummary(Reply):
    """One form in which the display can give the feedback."""

    id: str
    title: str
    instruction: str
    """What the participant reads in a feedback block that has no instruction for this form."""
    is_heard: bool
    is_seen: bool
    needs_media: bool


class DisplaySetup(Reply):
    """What stays the same on the display throughout a session."""

    run: str | None = None
    """Null while there is neither a session nor a preview."""
    words: DisplayWords
    forms: dict[str, FormSummary]
    points: bool
    progress: bool
    summary: bool
    n_rounds: int = 0
    """The number of feedback blocks."""
    needs_sound: bool = False
    """Whether there are chimes or clicks, or closed eyes that must hear a block end."""
    senses: tuple[Sense, ...] = ()
    """What `WS /api/v1/display/stimuli` will ask it to play."""
    is_frozen: bool = False
    """Whether a study has fixed the form, so that the display's link cannot choose another."""


def summarise_forms(settings: DisplaySettings) -> list[FormSummary]:
    """Return every form, with its instruction in these settings."""
    return [
        FormSummary(
            id=name,
            title=form.title,
            instruction=settings.instruction_for(name),
            is_heard=form.is_heard,
            is_seen=form.is_seen,
            needs_media=form.needs_media,
        )
        for name, form in DISPLAY_FORMS.items()
    ]


def needs_sound(description: Description) -> bool:
    """Return whether the participant must hear anything in a session."""
    form = DISPLAY_FORMS[description.feedback.display]
    return form.is_heard or form.needs_media or _has_cues_to_hear(description)


def _has_cues_to_hear(description: Description) -> bool:
    has_closed_eyes = any(block.eyes_closed for block in description.blocks)
    return has_closed_eyes or bool(description.feedback.chimes) or "click" in description.senses


def display_setup(known: SessionState, tested_senses: tuple[Sense, ...] = ()) -> DisplaySetup:
    """Return the set-up of the newest session or preview, or else the default one."""
    description = known.description if known.tick else None
    settings = description.display if description else DisplaySettings()
    setup = DisplaySetup(
        words=settings.words,
        forms={form.id: form for form in summarise_forms(settings)},
        points=settings.points,
        progress=settings.progress,
        summary=settings.summary,
    )
    if description:
        setup.run = known.run
        setup.n_rounds = sum(block.kind == "feedback" for block in description.blocks)
        setup.needs_sound = _has_cues_to_hear(description) or "click" in tested_senses
        setup.senses = description.senses + tested_senses
        setup.is_frozen = description.in_study
    return setup
