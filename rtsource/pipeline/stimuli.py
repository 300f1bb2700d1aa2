"""From forecasts of a rhythm's phase to the moments at which stimuli are due."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from rtsource.core.event_catalogue import StimulusAimed
from rtsource.core.events import Event
from rtsource.core.signal import Floats
from rtsource.features.kinds.stimulus import (
    SHORTEST_FLASH_INTERVAL_S,
    ForecastNames,
    PhaseControl,
    StimulusKind,
)
from rtsource.pipeline.plan import Plan
from rtsource.pipeline.wiring import Wiring
from rtsource.protocol.feedback import Controller
from rtsource.quality.verdict import CLEAN, CLOSED_EYES, OPEN_EYES, TENSION, VERDICTS, Verdict

# Of the slight artifacts, mild tension alone is let pass. It lasts for long, and moves no phase.
_GOOD_ENOUGH = (VERDICTS[CLEAN], VERDICTS[TENSION])

_CHOOSINESS = 0.4


class Patience:
    """Passes over cycles whose forecast is uncertain, since a better one often follows.

    A burst of the rhythm has many cycles, and the refractory time leaves room for few stimuli. The
    first cycle that is strong enough has only just become so, and its phase is the least sure.

    The wanted certainty lies above the table's ``percentile``: it is 70 for 50, and 82 for 70. A
    percentile of 0 asks for weak cycles too, so then none is passed over. Nor is any once the
    table's patience is spent, or if one cycle alone would outlast it, as in a slow rhythm.
    """

    def __init__(self, table: StimulusKind) -> None:
        room = min(table.percentile, 100 - table.percentile)
        self.wanted_certainty = table.percentile + _CHOOSINESS * room
        self._patience_s = table.patience_in_force_s
        self._passed_over_s = 0.0

    def takes(self, certainty: float, rate_hz: float) -> bool:
        """Return whether a cycle that could have a stimulus gets one. Ask once for each."""
        self._passed_over_s += 1 / rate_hz
        if certainty < self.wanted_certainty and self._passed_over_s <= self._patience_s:
            return False
        self._passed_over_s = 0.0
        return True


class _Target:
    """One table's stimuli: the phase that the next is aimed at, and how soon it may come."""

    def __init__(
        self, name: str, table: StimulusKind, control: PhaseControl | None, features: Sequence[str]
    ) -> None:
        self.name = name
        self.table = table
        self.columns = [features.index(each) for each in ForecastNames.of(name)]
        self.ready_s = -math.inf
        self.patience = Patience(table)
        self._control = control or table.control
        self._generator = np.random.default_rng(zlib.crc32(name.encode()))
        self.phase_deg = self._draw_phase()

    def go_on_from(self, aimed_s: float) -> None:
        """Note that a stimulus is aimed at this moment, and prepare the next."""
        self.ready_s = aimed_s + self.table.refractory_s
        self.phase_deg = self._draw_phase()

    def _draw_phase(self) -> float:
        if self._control == "random":
            return float(self._generator.integers(360))
        if self._control == "opposite":
            return (self.table.phase_deg + 180) % 360
        return self.table.phase_deg % 360


class Stimuli:
    """Aims the stimuli of a config. It reads no clock, so a replay aims at the same moments.

    After each block it looks at one stretch of the future. That begins where the phase is
    forecast, and is one block long, so the stretches of all blocks join up. If the wanted phase
    falls within it, a stimulus is aimed at that very moment, which need not be a sample's. Or
    the cycle is passed over for a better one; see :class:`Patience`.

    A control differs in the wanted phase alone. So it comes as often, in the same states of the
    rhythm, and stops for the same artifacts.

    Attributes
    ----------
    newest
        The stimuli that were aimed after the newest block.
    """

    def __init__(self, plan: Plan, wiring: Wiring, controller: Controller) -> None:
        layout = wiring.layout
        self._sfreq = layout.sfreq
        self._block_s = layout.block_size / layout.sfreq
        self._validity = wiring.validity
        self._controller = controller
        self._targets = [
            _Target(name, table, controller.phase_control, layout.feature_names)
            for name, table in plan.config.stimuli_in_force.items()
        ]
        self.newest: list[StimulusAimed] = []
        self._flash_ready_s = -math.inf
        self._events: list[Event] = []

    def aim(self, features: Floats, sample: int, verdict: Verdict, *, is_late: bool) -> None:
        """Take the features of the block that ends once ``sample`` samples have been processed.

        ``verdict`` is the feedback's, which alone tells whether the eyes are as they should be.
        """
        self.newest = []
        if is_late or verdict in (OPEN_EYES, CLOSED_EYES):
            return
        newest_s = (sample - 1) / self._sfreq
        for target in self._targets:
            table = target.table
            phase_deg, rate_hz, percentile, certainty = features[target.columns].tolist()
            wait_s = (target.phase_deg - phase_deg) % 360 / (360 * rate_hz)
            is_due = wait_s < self._block_s and percentile >= table.percentile  # not so if NaN
            aimed_s = round(newest_s + table.forecast_s + wait_s, 6)
            if not (is_due and self._is_allowed(target, aimed_s)):
                continue
            if not target.patience.takes(certainty, rate_hz):
                continue
            stimulus = StimulusAimed(
                f"Stimulus {target.name} is aimed at {aimed_s:.3f} s.",
                name=target.name,
                aimed_s=aimed_s,
                phase_deg=target.phase_deg,
                delay_s=table.delay_s or 0.0,
            )
            self.newest.append(stimulus)
            target.go_on_from(aimed_s)
            if table.play == "flash":
                self._flash_ready_s = aimed_s + SHORTEST_FLASH_INTERVAL_S
        self._events += self.newest

    def start_afresh(self, sample: int) -> None:
        """Wait a whole refractory period, as if a stimulus had just been given.

        An engine that died may have announced one that never reached the record.
        """
        for target in self._targets:
            table = target.table
            target.ready_s = sample / self._sfreq + table.forecast_s + table.refractory_s

    def take_events(self) -> list[Event]:
        """Return, and forget, the stimuli since the last call."""
        events = self._events
        self._events = []
        return events

    def _is_allowed(self, target: _Target, aimed_s: float) -> bool:
        table = target.table
        if aimed_s < target.ready_s:
            return False
        if table.play == "flash" and aimed_s < self._flash_ready_s:
            return False
        if self._validity.verdict_on(target.columns) not in _GOOD_ENOUGH:
            return False
        status = self._controller.status()
        if status.paused or status.finished:
            return False
        return status.block.kind in table.blocks or status.block.name in table.blocks
