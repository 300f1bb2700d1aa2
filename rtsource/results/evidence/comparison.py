"""Which of a session's blocks are set against which, and what that design can tell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from rtsource.config.blocks import keyed_blocks, schedule_in_file_order, schedule_of
from rtsource.config.schema import Config
from rtsource.protocol.formula import Formula
from rtsource.protocol.settings import SCORED_KINDS
from rtsource.protocol.timeline import ENDLESS, ScheduledBlock
from rtsource.results.segments import N_PARTS
from rtsource.results.trace import Span, Trace

FEWEST_SWITCHES = 2
"""With one switch from the reference to regulation, any drift looks like an effect."""


@dataclass(frozen=True)
class Comparison:
    """The blocks in which one feature was regulated, and those that they are compared with.

    Attributes
    ----------
    kind
        ``feedback`` or ``transfer``.
    direction
        A protocol that trains both ways compares its trials up with its trials down, as ``up``.
    regulation_words, reference_words
        What a report calls the two sides.
    reference_kinds
        The kinds of block that the protocol offers as a reference.
    others
        The blocks that are on neither side. They still show how the EEG drifts.
    is_shuffled
        Whether the two sides are trials whose order was drawn at random.
    """

    kind: str
    formula: str | dict[str, float]
    direction: str
    regulation: tuple[Span, ...]
    reference: tuple[Span, ...]
    reference_kinds: tuple[str, ...]
    others: tuple[Span, ...]
    regulation_words: str
    reference_words: str
    is_shuffled: bool = False

    @property
    def sign(self) -> int:
        """What makes a change positive in the trained direction."""
        return 1 if self.direction == "up" else -1

    @property
    def has_eyes_closed(self) -> bool:
        """Whether the protocol asks for closed eyes on both sides."""
        return all(span.scheduled.eyes_closed for span in (*self.regulation, *self.reference))

    def against_baselines(self) -> "Comparison | None":
        """Return it without the rests, if each stretch of regulation has a baseline of its own."""
        baselines = tuple(span for span in self.reference if span.kind == "baseline")
        rests = tuple(span for span in self.reference if span.kind == "rest")
        in_order = sorted([*baselines, *self.regulation], key=lambda span: span.rows.start)
        n_baselines = sum(kind == "baseline" for kind, _ in groupby(s.kind for s in in_order))
        has_own = n_baselines >= len(self.regulation) and len(baselines) >= FEWEST_SWITCHES
        if not (rests and has_own):
            return None
        return replace(
            self,
            reference=baselines,
            reference_kinds=("baseline",),
            reference_words=_reference_words(baselines, ["baseline"]),
            others=self.others + rests,
        )


def count_switches(sides: Sequence[object]) -> int:
    """Return how often a sequence goes from one side to the other."""
    return max(len(list(groupby(sides))) - 1, 0)


def plan_comparisons(trace: Trace) -> list[Comparison]:
    """Return one comparison for each trained feature and kind of block, the main one first.

    The protocol alone decides their order: feedback before transfer, and then as in its file.
    """
    protocol = trace.protocol
    in_order = schedule_in_file_order(protocol.blocks) or (ENDLESS,)
    first_blocks: dict[tuple[str, str], ScheduledBlock] = {}
    for kind in SCORED_KINDS:
        for block in in_order:
            if block.kind == kind:
                first_blocks.setdefault((kind, _label(block, protocol)), block)
    return [_compare(trace, block) for block in first_blocks.values()]


def _label(block: ScheduledBlock, protocol: Config) -> str:
    return Formula(block.feature or protocol.feedback.feature).label


def _direction(block: ScheduledBlock, protocol: Config) -> str:
    return block.direction or protocol.feedback.direction


def _trains_as(block: ScheduledBlock, example: ScheduledBlock, protocol: Config) -> bool:
    return block.kind == example.kind and _label(block, protocol) == _label(example, protocol)


def _compare(trace: Trace, example: ScheduledBlock) -> Comparison:
    protocol = trace.protocol
    spans = [span for span in trace.spans if not span.abandoned and span.kind != "calibration"]
    own = [span for span in spans if _trains_as(span.scheduled, example, protocol)]
    planned = [each for each in protocol.schedule if _trains_as(each, example, protocol)]
    trains_both_ways = len({_direction(each, protocol) for each in planned}) > 1
    kinds = () if trains_both_ways else _reference_kinds(protocol, example)

    regulation_words = "during feedback" if example.kind == "feedback" else "in the transfer blocks"
    if trains_both_ways:
        regulation = [span for span in own if _direction(span.scheduled, protocol) == "up"]
        reference = [span for span in own if _direction(span.scheduled, protocol) == "down"]
        regulation_words = f"in the {example.kind} trials that train it up"
        reference_words = "in those that train it down"
    elif kinds:
        regulation = own
        reference = [span for span in spans if _is_reference(span.scheduled, kinds, example)]
        reference_words = _reference_words(reference, kinds)
    else:
        reference, regulation = _first_part_and_rest(own)
        regulation_words = f"in the later {example.kind}"
        reference_words = "at its start"

    compared = {span.rows.start for span in (*regulation, *reference)}
    return Comparison(
        kind=example.kind,
        formula=example.feature or protocol.feedback.feature,
        direction="up" if trains_both_ways else _direction(example, protocol),
        regulation=tuple(regulation),
        reference=tuple(reference),
        reference_kinds=kinds,
        others=tuple(span for span in spans if span.rows.start not in compared),
        regulation_words=regulation_words,
        reference_words=reference_words,
        is_shuffled=trains_both_ways and _is_shuffled(protocol, example, len(planned)),
    )


def _is_reference(block: ScheduledBlock, kinds: Sequence[str], example: ScheduledBlock) -> bool:
    """A block with closed eyes is no reference for training with open ones."""
    return block.kind in kinds and (example.eyes_closed or not block.eyes_closed)


def _reference_kinds(protocol: Config, example: ScheduledBlock) -> tuple[str, ...]:
    """Return those of baselines and rests that the protocol offers as a reference."""
    return tuple(
        kind
        for kind in ("baseline", "rest")
        if any(_is_reference(block, [kind], example) for block in protocol.schedule)
    )


def _reference_words(reference: Sequence[Span], kinds: Sequence[str]) -> str:
    words = []
    for kind in kinds:
        count = sum(span.kind == kind for span in reference)
        if count:
            words.append(f"the {kind}s" if count > 1 else f"the {kind}")
    return f"in {' and '.join(words) or 'the ' + kinds[0]}"


def _first_part_and_rest(spans: Sequence[Span]) -> tuple[list[Span], list[Span]]:
    """Without a reference, the first block stands in for one, or the first part of a lone block."""
    if len(spans) != 1:
        return list(spans[:1]), list(spans[1:])
    (span,) = spans
    cut = span.rows.start + (span.rows.stop - span.rows.start) // N_PARTS
    first = replace(span, rows=slice(span.rows.start, cut), missing_s=0.0)
    rest = replace(span, rows=slice(cut, span.rows.stop))
    return [first], [rest]


def _is_shuffled(protocol: Config, example: ScheduledBlock, n_trials: int) -> bool:
    """Return whether one shuffled cycle holds all such trials, each in a part of its own."""
    for _, block in keyed_blocks(protocol.blocks):
        counts = [
            sum(_trains_as(scheduled, example, protocol) for scheduled in schedule_of([part]))
            for part in block.cycle
        ]
        if block.shuffle and max(counts, default=0) == 1 and sum(counts) * block.repeat == n_trials:
            return True
    return False
