"""A session's personal values: fitted as their blocks end, and handed to the stages that wait."""

from collections.abc import Iterable

from rtsource.config.schema import Carried
from rtsource.core.errors import DataError
from rtsource.core.event_catalogue import PersonalValueSet
from rtsource.core.events import Event
from rtsource.features.derivation import AwaitingValues
from rtsource.features.fitter import Fitter
from rtsource.features.settings import PersonalValue
from rtsource.protocol.timeline import ScheduledBlock


class PersonalValues:
    """Has each value fitted as its block ends. One that is carried is not fitted again.

    Attributes
    ----------
    values, numbers
        All so far, and those that are no filter. Each is replaced, never changed.
    """

    def __init__(self, stages: Iterable[object], carried: Carried | None) -> None:
        stages = list(stages)
        taken = carried.personal if carried else {}
        self._waiting = [stage for stage in stages if isinstance(stage, AwaitingValues)]
        fitters = [stage for stage in stages if isinstance(stage, Fitter)]
        self._fitters = [fitter for fitter in fitters if fitter.name not in taken]
        self.values: dict[str, PersonalValue] = {}
        self._events: list[Event] = [
            PersonalValueSet(_carried_text(name, value, carried), name=name, value=value)
            for name, value in taken.items()
        ]
        self._adopt(taken)

    def begin(self, block: ScheduledBlock) -> None:
        """Start gathering for the values of this block."""
        for fitter in self._fitters_in(block):
            fitter.begin(self.values)

    def conclude(self, block: ScheduledBlock) -> str:
        """Fit the values of a block that is ending, all or none. Return why not, if not."""
        events = []
        for fitter in self._fitters_in(block):
            try:
                events.append(fitter.conclude())
            except DataError as error:
                return f"{fitter.name} could not be fitted: {error}."
        if events:
            self._events += events
            self._adopt({event.name: event.value for event in events})
        return ""

    def take_events(self) -> list[Event]:
        """Return, and forget, the events since the last call."""
        events = self._events
        self._events = []
        return events

    def _fitters_in(self, block: ScheduledBlock) -> list[Fitter]:
        return [fitter for fitter in self._fitters if fitter.block == block.name]

    def _adopt(self, news: dict[str, PersonalValue]) -> None:
        self.values = {**self.values, **news}
        self.numbers = {name: x for name, x in self.values.items() if isinstance(x, float)}
        for stage in self._waiting:
            stage.personalise(self.values)


def _carried_text(name: str, value: PersonalValue, carried: Carried | None) -> str:
    assert carried
    shown = f", {value:.2f} Hz," if isinstance(value, float) else ""
    return f"{name}{shown} is taken over from {carried.session}."
