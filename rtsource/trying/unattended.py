"""Changes that let a protocol run over a recording, where nobody follows its instructions."""

from collections.abc import Callable, Sequence

from rtsource.config.schema import Config
from rtsource.protocol.settings import Block

UNATTENDED_S = {"calibration": 60.0, "baseline": 30.0, "feedback": 60.0, "transfer": 60.0}
UNATTENDED_REST_S = 5.0


def with_every_block_timed(config: Config) -> Config:
    """Give a duration to each block that only the operator or a marker would end."""

    def timed(block: Block) -> Block:
        if block.duration_s or not block.kind:
            return block
        duration_s = UNATTENDED_S.get(block.kind, UNATTENDED_REST_S)
        return block.model_copy(update={"duration_s": duration_s})

    return config.model_copy(update={"blocks": _each_changed(config.blocks, timed)})


def without_asking_for(eyes: str, config: Config) -> Config:
    """Return a config none of whose blocks asks for the eyes to be ``open``, or ``closed``."""

    def unwatched(block: Block) -> Block:
        if block.eyes != eyes:
            return block
        return block.model_copy(update={"eyes": None})

    return config.model_copy(update={"blocks": _each_changed(config.blocks, unwatched)})


def _each_changed(blocks: Sequence[Block], change: Callable[[Block], Block]) -> tuple[Block, ...]:
    changed = []
    for block in blocks:
        cycle = _each_changed(block.cycle, change)
        changed.append(change(block.model_copy(update={"cycle": cycle})))
    return tuple(changed)
