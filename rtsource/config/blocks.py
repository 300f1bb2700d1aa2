"""Walking through a config's blocks, which may repeat to more than can be written out."""

from collections.abc import Iterator, Sequence
from itertools import islice

from rtsource.protocol.settings import Block
from rtsource.protocol.timeline import ScheduledBlock, expand

MAX_BLOCKS = 2000


def count_blocks(blocks: Sequence[Block]) -> int:
    """Return how many blocks these repeat to, without writing them out."""
    return sum(block.repeat * (count_blocks(block.cycle) or 1) for block in blocks)


def schedule_of(blocks: Sequence[Block]) -> tuple[ScheduledBlock, ...]:
    """Return the blocks as they run, up to the limit on their number."""
    return tuple(islice(expand(blocks), MAX_BLOCKS))


def schedule_in_file_order(blocks: Sequence[Block]) -> tuple[ScheduledBlock, ...]:
    """Return the blocks written out with none shuffled, so that every session gives the same."""

    def unshuffled(block: Block) -> Block:
        cycle = tuple(map(unshuffled, block.cycle))
        return block.model_copy(update={"shuffle": False, "cycle": cycle})

    return schedule_of([unshuffled(block) for block in blocks])


def keyed_blocks(blocks: Sequence[Block], table: str = "blocks") -> Iterator[tuple[str, Block]]:
    """Yield each block once, those in cycles too, with its key."""
    for number, block in enumerate(blocks, 1):
        key = f"{table}[{number}]"
        yield key, block
        yield from keyed_blocks(block.cycle, f"{key}.cycle")
