"""What is wrong with a config's stimuli, and what the operator must know of them."""

from collections.abc import Iterator

from rtsource.config.schema import Config
from rtsource.core.errors import list_some, suggest
from rtsource.core.mistakes import Mistake
from rtsource.core.problems import Problem
from rtsource.protocol.timeline import ENDLESS

FLASH_WARNING = (
    "The display will flash, at most three times a second. Flashes can set off a seizure, so do "
    "not show them to anybody who has epilepsy or is sensitive to light."
)
_NOT_MEASURED = (
    "The delay of the display's {sense} has not been measured with this computer and amplifier, so "
    "each {sense} may come later than its phase. Measure it with 'rtsource measure-loop'."
)


def stimulus_mistakes(config: Config) -> Iterator[Mistake]:
    """Yield the blocks that a stimulus names, and that the protocol does not have."""
    if not config.stimuli:
        return
    blocks = config.schedule or (ENDLESS,)
    known = dict.fromkeys(word for block in blocks for word in (block.kind, block.name))
    for name, stimulus in config.stimuli.items():
        for word in stimulus.blocks:
            if word not in known:
                cure = suggest(word, known) or f" Choose among {list_some(known)}."
                yield Mistake(f"stimuli.{name}.blocks", f"there is no block {word!r}.{cure}")


def stimulus_warnings(config: Config) -> list[Problem]:
    """Return the warnings about what the display is to play."""
    texts = []
    for stimulus in config.stimuli_in_force.values():
        if stimulus.play == "flash":
            texts.append(FLASH_WARNING)
        if stimulus.play and stimulus.delay_s is None:
            texts.append(_NOT_MEASURED.format(sense=stimulus.play))
    return [Problem(severity="warning", text=text) for text in dict.fromkeys(texts)]
