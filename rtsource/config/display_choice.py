"""The operator's choice of the display's form and media, written into a session's config."""

from collections.abc import Sequence
from typing import TypeVar

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, suggest
from rtsource.protocol.display_forms import DISPLAY_FORMS
from rtsource.protocol.display_settings import DisplaySettings
from rtsource.protocol.settings import Block

AnyConfig = TypeVar("AnyConfig", bound=Config)


def with_display(config: AnyConfig, *, form: str | None, media: str | None) -> AnyConfig:
    """Return the config with this form, and this video or music. None keeps the protocol's own.

    Media alone chooses the form that plays it. Under another form than the protocol's, feedback
    blocks get that form's instruction, since their own speaks of something that is not there.
    """
    planned = config.feedback
    if form is None and media is None:
        return config
    if form is None:
        form = planned.display if DISPLAY_FORMS[planned.display].needs_media else "media"
    if form not in DISPLAY_FORMS:
        cure = suggest(form, DISPLAY_FORMS) or f" The forms are {', '.join(DISPLAY_FORMS)}."
        raise ConfigError(f"The display has no form {form!r}.{cure}")

    if DISPLAY_FORMS[form].needs_media:
        media = media or planned.media
        if not media:
            raise ConfigError("This form plays the person's own video or music. Choose `media=`.")
    elif media:
        raise ConfigError(f"The form {form!r} plays no video or music. Leave out `media=`.")

    feedback = planned.model_copy(update={"display": form, "media": media})
    blocks = config.blocks
    if form != planned.display:
        blocks = _instructed(blocks, form, config.display)
    return config.model_copy(update={"feedback": feedback, "blocks": blocks})


def _instructed(blocks: Sequence[Block], form: str, display: DisplaySettings) -> tuple[Block, ...]:
    instructed = []
    for block in blocks:
        if block.cycle:
            block = block.model_copy(update={"cycle": _instructed(block.cycle, form, display)})
        elif block.kind == "feedback":
            block = block.model_copy(update={"instruction": _instruction(block, form, display)})
        instructed.append(block)
    return tuple(instructed)


def _instruction(block: Block, form: str, display: DisplaySettings) -> str:
    if block.feature or block.direction:
        # It tells this kind of trial from the others, which no form's instruction can.
        return block.instruction
    task = display.instruction_for(form)
    if block.eyes == "open":
        return f"{display.words.eyes_open} {task}"
    if block.eyes is None:
        return task
    if DISPLAY_FORMS[form].is_seen:
        raise ConfigError(
            f"The form {form!r} is a picture, but this protocol gives feedback with closed eyes. "
            "Choose a sound with `display=`."
        )
    return f"{display.words.eyes_closed} {task}"
