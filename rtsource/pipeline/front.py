"""What every block passes before any branch: the guard, the blink remover and the gate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtsource.core.signal import Samples
from rtsource.core.stage import Conditions, Stage
from rtsource.quality.cleaning.blinks import BlinkRemover
from rtsource.quality.gate.artifact_gate import ArtifactGate, Ruling
from rtsource.quality.guard.channel_guard import ChannelGuard


class Batch(NamedTuple):
    """One block or several, of which the guard and the gate say the same throughout.

    Attributes
    ----------
    eeg
        In volts and unfiltered, with bad channels replaced.
    without_blinks
        The same after the blink remover, if there is one.
    bad
        The bad channels.
    ruling
        What the gate says, if that has changed since the batch before.
    """

    eeg: Samples
    without_blinks: Samples
    bad: frozenset[str]
    ruling: Ruling | None


class Front:
    """Cleans and judges blocks, as many at once as it is given.

    Nothing behind it feeds back into it, but for a protocol that begins another of its blocks. So
    it can run ahead of the branches, and tell them where their conditions change.

    Parameters
    ----------
    before_guard
        Stages that must come first, such as the cleaner of a scanner's artifacts.
    """

    def __init__(
        self,
        guard: ChannelGuard,
        remover: BlinkRemover | None,
        gate: ArtifactGate,
        before_guard: Sequence[Stage] = (),
    ) -> None:
        self.gate = gate
        self._before_guard = before_guard
        self._guard = guard
        self._remover = remover
        self._bad: frozenset[str] = frozenset()

    @property
    def batch_limit(self) -> float:
        """How many samples it can take, at least, before a stage other than the guard has news."""
        if self._before_guard:
            return 0
        return self._remover.batch_limit if self._remover else math.inf

    def run(self, volts: Samples, block_size: int) -> list[Batch]:
        """Take whole blocks, up to the first of which the guard has news, and return them.

        So all that its stages have to log belongs to the last block that is returned.
        """
        for stage in self._before_guard:
            volts = stage.process(volts)
        guard = self._guard
        bad_before = guard.bad
        eeg = guard.process_until_news(volts, block_size)
        if len(eeg) == block_size or (guard.bad == bad_before and not guard.reason):
            return self._judge(eeg, block_size, guard.bad, guard.reason)
        batches = self._judge(eeg[:-block_size], block_size, bad_before, "")
        batches += self._judge(eeg[-block_size:], block_size, guard.bad, guard.reason)
        return batches

    def catch_up(self) -> None:
        """Learn now what a later block would have to wait for. It changes no output."""
        self.gate.learn()
        if self._remover:
            self._remover.learn()

    def reset(self) -> None:
        """Forget past samples, but not what is usual."""
        for stage in (*self._before_guard, self._guard):
            stage.reset()
        if self._remover:
            self._remover.reset()
        self.gate.reset()

    def _judge(self, eeg: Samples, block_size: int, bad: frozenset[str], fault: str) -> list[Batch]:
        """Take blocks of which the guard says the same, and cut them at each ruling."""
        without_blinks = eeg
        is_subtracting = None
        remover = self._remover
        if remover:
            without_blinks = remover.process(eeg)
            is_subtracting = remover.is_subtracting[block_size - 1 :: block_size].copy()
            if bad != self._bad:
                self._bad = bad
                remover.observe(Conditions(bad_channels=bad))
        rulings = self.gate.judge(
            eeg,
            bad,
            fault,
            block_size=block_size,
            without_blinks=without_blinks,
            is_subtracting=is_subtracting,
        )
        if not rulings:
            return [Batch(eeg, without_blinks, bad, None)]

        starts = [ruling.block * block_size for ruling in rulings]
        batches = []
        if starts[0]:
            batches.append(Batch(eeg[: starts[0]], without_blinks[: starts[0]], bad, None))
        for ruling, start, stop in zip(rulings, starts, [*starts[1:], len(eeg)], strict=True):
            batches.append(Batch(eeg[start:stop], without_blinks[start:stop], bad, ruling))
        return batches
