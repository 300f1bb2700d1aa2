"""A live session, as any process of its user can start, watch and command it."""

import atexit
import logging
import os
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from rtsource.config.files import ConfigLike
from rtsource.core.errors import ConfigError, RtsourceError, StreamError
from rtsource.core.event_catalogue import CommandRefused
from rtsource.core.events import Event
from rtsource.core.process import Child
from rtsource.engine.links.commands import (
    Command,
    Mark,
    NextBlock,
    Note,
    Pause,
    Resume,
    SetThreshold,
    UseMarkers,
    Watch,
    command_named,
)
from rtsource.engine.links.control import BY_OPERATOR
from rtsource.engine.links.messages import (
    Description,
    Message,
    NumberedEvent,
    Phase,
    PhaseChange,
    Stimulus,
)
from rtsource.engine.links.running import Running, is_supervised
from rtsource.engine.spec import SessionSpec
from rtsource.interface.model import Model
from rtsource.session.outbox import Acknowledgement
from rtsource.session.state import SessionState
from rtsource.session.supervisor import Supervisor
from rtsource.store.format import person_key
from rtsource.store.reader import read_record

PathLike: TypeAlias = str | os.PathLike[str]
Listener: TypeAlias = Callable[[Message], None]

_log = logging.getLogger(__name__)
_POLL_S = 0.05
_MOST_STIMULI_WAITING = 100


@dataclass(frozen=True)
class Update:
    """The outlets at one moment, and the block that was running.

    Whenever ``valid`` is false, ``value``, ``level`` and ``reward`` are 0. A feature is NaN while
    it has no trustworthy value, and a blinded study gives none.

    Attributes
    ----------
    valid
        Whether feedback is being given: in a feedback block, on clean and timely input.
    value
        The feedback, from 0 to 1. Higher is better.
    level
        The value's step, from 1.
    reward
        Whether the reward is being earned.
    features
        Each feature by its name.
    time_s
        The length of the EEG so far.
    stamp
        The outlets' timestamp, on the local LSL clock.
    block
        The name of the running block.
    """

    valid: bool
    value: float
    level: int
    reward: bool
    features: Mapping[str, float]
    time_s: float
    stamp: float
    block: str


class Session:
    """Starts a session, and returns once it runs. Leaving a ``with`` block stops it.

    Its engine has a process of its own, so nothing that this one does can delay the outlets or the
    recording. If that dies, another takes its place, and the session goes on.

    Iterating gives the newest :class:`Update` each time, until the session ends.

    Commands such as :meth:`pause` return at once, with an :class:`Acknowledgement`. Each is applied
    exactly once and in its order, even if the engine has to be restarted meanwhile.

    Parameters
    ----------
    stream
        The EEG stream's name, ``source_id`` or ``uid``. Leave it out with ``device`` or ``resume``.
    config
        The protocol: a preset's name, a TOML file, or what such a file holds. Without one, the
        session only monitors.
    participant
        A code that is stored with the session.
    out
        The folder in which the session gets a folder of its own.
    name
        The start of the outlets' names.
    seconds
        End after this long.
    wait_s
        How long to look for the stream.
    device
        In place of a stream, a BrainFlow board such as ``synthetic`` or ``cyton``.
    address
        The device's serial port, Bluetooth or IP address, or serial number.
    device_settings
        Commands for the device, such as ``sampling_rate:500``.
    channels
        The theta/alpha electrodes.
    display
        The form of the participant's display, in place of the protocol's own.
    media
        The person's own video or music, by its name in the folder ``media`` within ``out``.
    amica
        A model of brain states, from :func:`train_amica`. Any model may be given as its file.
    efp
        A finger-print of a region's BOLD signal, from :func:`train_efp`.
    emotion
        A decoder of ratings, from :func:`train_emotion`.
    head
        The person's own head, from ``rtsource import head``.
    norms
        A lab's norms, from :func:`train_norms`, for the features that are a z against them.
    carry
        An earlier session of this person, whose personal values are taken over.
    next_visit
        Take the protocol, electrodes, display, models and personal values of the participant's
        last visit in ``out``, but for any that are given.
    stage, percentile
        Override a protocol's shaping: the stage of this visit, and the percentile of the baseline
        at which its threshold stands.
    override_reason
        Why shaping is overridden. The session logs it.
    study
        A study's folder. This is then the participant's next session of it, with its protocol.
    afresh
        Start a study's session anew, although the participant's last one could still go on.
    resume
        A session that was cut off, and is to go on as it began. If it is still running, and only
        the program that started it has gone, it is taken over.
    trust_code
        Run the Python code that a study or a resumed session keeps.
    labels, unit, sfreq, montage
        Corrections to the stream's header, as for :func:`read_raw`.
    preview
        Only show the signal and list the problems. Nothing is published or recorded.
    **plugin_models
        The models of methods that other packages add, each under its kind.

    Raises
    ------
    RtsourceError
        If it cannot start, as when another session records the same amplifier.

    Examples
    --------
    >>> with rtsource.Session(device="synthetic", participant="P1", out="sessions") as session:
    ...     session.mark("eyes closed").wait()
    ...     update = next(update for update in session if update.time_s > 1)
    True
    >>> session.phase, "alpha" in update.features
    ('ended', True)
    """

    def __init__(
        self,
        stream: str = SessionSpec.stream,
        config: ConfigLike = None,
        *,
        participant: str = SessionSpec.participant,
        out: PathLike = SessionSpec.out,
        name: str = SessionSpec.name,
        seconds: float | None = None,
        wait_s: float = SessionSpec.wait_s,
        device: str | None = None,
        address: str | None = None,
        device_settings: Sequence[str] | None = None,
        channels: Sequence[str] | None = None,
        display: str | None = None,
        media: str | None = None,
        amica: Model | PathLike | None = None,
        efp: Model | PathLike | None = None,
        emotion: Model | PathLike | None = None,
        head: Model | PathLike | None = None,
        norms: Model | PathLike | None = None,
        carry: PathLike | None = None,
        next_visit: bool = SessionSpec.next_visit,
        stage: str | None = None,
        percentile: float | None = None,
        override_reason: str = SessionSpec.override_reason,
        study: PathLike | None = None,
        afresh: bool = SessionSpec.afresh,
        resume: PathLike | None = None,
        trust_code: bool = SessionSpec.trust_code,
        labels: Sequence[str] | None = None,
        unit: str | None = None,
        sfreq: float | None = None,
        montage: str | None = None,
        preview: bool = SessionSpec.preview,
        **plugin_models: Model | PathLike | None,
    ) -> None:
        # Each keyword is an option of SessionSpec or a kind of model, which that checks by name.
        options = dict(locals())
        del options["self"], options["plugin_models"]
        options |= plugin_models
        with tempfile.TemporaryDirectory() as folder:  # the session copies its models
            for kind, model in options.items():
                if isinstance(model, Model):
                    options[kind] = Path(folder, f"{kind}.npz")
                    model.save(options[kind])
            self._start(SessionSpec.of(**options), None, [_warn])
            atexit.register(self.stop)
            try:
                while self.phase == "starting":
                    self._wait_for_news()
            except BaseException:
                self.stop()
                raise
        if self.phase == "failed":
            raise RtsourceError(self.reason)

    @classmethod
    def start(
        cls, spec: SessionSpec, engine: Child | None = None, listeners: Sequence[Listener] = ()
    ) -> "Session":
        """Start a session without waiting for it, in ``engine`` if one is ready.

        The listeners get each message from a thread, once ``state`` has it. If they are slow, the
        engine drops ticks, and feedback goes on.
        """
        session = cls.__new__(cls)
        session._start(spec, engine, listeners)
        return session

    @classmethod
    def attach(cls, folder: PathLike) -> "Session":
        """Join the running session that is recorded in ``folder``, whoever started it.

        Leaving a ``with`` block then only lets go of it.
        """
        if not isinstance(folder, str | os.PathLike):
            raise ConfigError(f"A session is given by its folder, not as {folder!r}.")
        with suppress(OSError):
            running = Running.at(Path(folder))
            if running:
                return cls.adopt(running, [_warn], own=False)
        raise StreamError(
            f"This user is running no session in {folder}. Give the folder of one that runs."
        )

    @classmethod
    def adopt(cls, running: Running, listeners: Sequence[Listener], *, own: bool) -> "Session":
        """Join a session. To ``own`` it is to watch over its engine, in place of who started it."""
        session = cls.__new__(cls)
        session._join(running, listeners, own=own)
        return session

    @property
    def engine_pid(self) -> int | None:
        """The id of the engine's process. It changes if the engine has to be restarted."""
        return self._supervisor.engine_pid

    @property
    def phase(self) -> Phase:
        """``running``, ``stalled`` or ``searching``, and at last ``ended`` or ``failed``."""
        return self.state.phase.phase if self.state.phase else "starting"

    @property
    def reason(self) -> str:
        """Why it is in that phase."""
        return self.state.phase.text if self.state.phase else ""

    @property
    def folder(self) -> Path | None:
        """Where it is recorded."""
        return self.state.description.folder if self.state.description else None

    @property
    def events(self) -> list[Event]:
        """The last 1,000 entries of its log, without rewards and chimes."""
        return [entry.event for entry in list(self.state.events)]

    @property
    def update(self) -> Update:
        """The newest update. After half a second of silence it is invalid, with no features."""
        self.watch("feedback", True)  # so the engine knows that its feedback is taken
        state = self.state
        fresh = state.fresh_tick
        tick = fresh or state.tick
        feedback = state.feedback_of(fresh)
        return Update(
            valid=bool(feedback.valid),
            value=feedback.value,
            level=feedback.level,
            reward=bool(feedback.reward),
            features=state.features_of(fresh),
            time_s=tick.time_s if tick else 0.0,
            stamp=tick.stamp if tick else 0.0,
            block=tick.status.block.name if tick else "",
        )

    def __iter__(self) -> Iterator[Update]:
        self.watch("ticks", True)
        seen = None
        while self.state.is_active:
            with self._news:
                if self.state.tick is seen:
                    self._news.wait(_POLL_S)
            if self.state.tick is not seen or not self.state.fresh_tick:
                seen = self.state.tick
                yield self.update

    def stimuli(self) -> Iterator[Stimulus]:
        """Yield each stimulus as soon as it is announced, until the session ends.

        Wait for its ``wait_s``, and then give it. One whose moment has passed while your program
        was busy is left out.
        """
        self.watch("feedback", True)  # so the engine knows that somebody takes what it sends
        waiting: deque[Stimulus] = deque(maxlen=_MOST_STIMULI_WAITING)
        with self._news:
            self._stimulus_queues[id(waiting)] = waiting
        try:
            while self.state.is_active:
                with self._news:
                    self._news.wait_for(lambda: waiting, _POLL_S)
                while waiting:
                    stimulus = waiting.popleft()
                    if stimulus.wait_s > 0:
                        yield stimulus
        finally:
            with self._news:
                del self._stimulus_queues[id(waiting)]

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_own:
            self.stop()
        else:
            self.detach()

    def mark(self, label: str) -> Acknowledgement:
        """Put a marker in the recording and on the events outlet, timed at this call."""
        return self._command(Mark(str(label)))

    def use_markers(self, stream: str) -> Acknowledgement:
        """Let the markers of another machine's stream count, those so far included."""
        return self._command(UseMarkers(stream))

    def next_block(self) -> Acknowledgement:
        """End the running block. A baseline or calibration first needs 5 s of clean data."""
        return self._command(NextBlock())

    def pause(self) -> Acknowledgement:
        """Hold the timeline and the feedback. The recording goes on."""
        return self._command(Pause())

    def resume(self) -> Acknowledgement:
        """Go on after :meth:`pause`."""
        return self._command(Resume())

    def set_threshold(self, threshold: float | None) -> Acknowledgement:
        """Set the feature's value that earns a reward. None restores the protocol's own."""
        return self._command(SetThreshold.with_value(threshold))

    def note(self, event: Event) -> Acknowledgement:
        """Log an event that happened outside the engine, such as on the participant's display."""
        return self._command(Note.with_value(event))

    def send(self, name: str, value: Any = None) -> Acknowledgement:
        """Send a command by its name: ``marker``, ``pause``, ``threshold`` and so on."""
        return self._command(command_named(name, value))

    def watch(self, topic: str, wanted: bool) -> None:
        """Ask for every one of the ``ticks``, or for the dashboard's ``signals``, or no longer."""
        if wanted != (topic in self._topics):
            self._topics ^= {topic}
            self._supervisor.send(Watch(sorted(self._topics)))

    def wait(self, timeout_s: float | None = None) -> bool:
        """Return whether the session has ended within this time."""
        return self._supervisor.over.wait(timeout_s)

    def stop(self, reason: str = BY_OPERATOR) -> None:
        """End the session, and wait until its recording is closed."""
        atexit.unregister(self.stop)
        self._supervisor.stop(reason)

    def detach(self) -> None:
        """Let go of the session.

        It runs on to the end of its protocol. One that has no end of its own is ended a minute
        later, unless something has attached to it by then.
        """
        atexit.unregister(self.stop)
        self._supervisor.detach()

    def _command(self, command: Command) -> Acknowledgement:
        if not self.state.is_active:
            _log.warning("The session is over, so the command %r has no effect.", command.name)
        return self._supervisor.send(command)

    def _start(
        self, spec: SessionSpec, engine: Child | None, listeners: Sequence[Listener]
    ) -> None:
        orphan = _orphan_to_resume(spec)
        if orphan:
            with suppress(OSError):  # it has just ended, or somebody else was first
                self._join(orphan, listeners, own=True)
                if engine:
                    engine.end()
                return
        self._prepare(SessionState(spec), listeners, own=True).start(spec, engine)

    def _join(self, running: Running, listeners: Sequence[Listener], *, own: bool) -> None:
        self._prepare(SessionState(), listeners, own=own).attach(running, own=own)
        while not (self.state.phase and self.state.description) and not self.wait(0):
            self._wait_for_news()

    def _prepare(
        self, state: SessionState, listeners: Sequence[Listener], *, own: bool
    ) -> Supervisor:
        self.state = state
        self._listeners = listeners
        self._is_own = own
        self._topics: set[str] = set()
        self._stimulus_queues: dict[int, deque[Stimulus]] = {}
        self._news = threading.Condition()
        self._supervisor = Supervisor(state, self._deliver)
        return self._supervisor

    def _wait_for_news(self) -> None:
        with self._news:
            self._news.wait(_POLL_S)

    def _deliver(self, message: Message) -> None:
        with self._news:
            self.state.take(message)
            if isinstance(message, Stimulus):
                for waiting in self._stimulus_queues.values():
                    waiting.append(message)
            self._news.notify_all()
        for listener in tuple(self._listeners):
            try:
                listener(message)
            except Exception:  # noqa: BLE001 - a broken dashboard must not cost the link
                _log.exception("A listener failed on a %s.", type(message).__name__)


def _orphan_to_resume(spec: SessionSpec) -> Running | None:
    """Return the session that is to go on, if it still runs, and only its holder has gone."""
    running = Running.at(spec.resume) if spec.resume else None
    if running is None or is_supervised(running.run):
        return None
    own = person_key(read_record(running.folder).participant)
    return running if person_key(spec.participant) in ("", own) else None


def _warn(message: Message) -> None:
    """A script has no dashboard, so what its operator must know goes to the log."""
    match message:
        case Description():
            for problem in message.problems:
                _log.log(
                    logging.INFO if problem.severity == "note" else logging.WARNING,
                    "%s",
                    problem.text,
                )
        case NumberedEvent(event=event, is_past=False) if event.alarm or isinstance(
            event, CommandRefused
        ):
            _log.warning("%s", event.text)
        case PhaseChange(phase="failed"):
            _log.error("%s", message.text)
