"""Setting up, starting, steering and stopping a session."""

from dataclasses import asdict
from typing import Annotated, Literal

from fastapi import APIRouter
from pydantic import Field, PositiveFloat

from rtsource.core.header import MAX_CHANNELS, Overrides
from rtsource.core.plain import plain
from rtsource.core.problems import Problem
from rtsource.live.messages import Description
from rtsource.live.request import SessionRequest
from rtsource.lsl.discovery import StreamSummary, list_streams
from rtsource.pipeline.config import DEFAULT_PRESET
from rtsource.pipeline.layout import Estimator, Feature
from rtsource.protocol.settings import BlockKind
from rtsource.protocol.timeline import expand
from rtsource.server.context import Context, Parts
from rtsource.server.geometry import CortexMesh, cortex_mesh, scalp_positions
from rtsource.server.mirror import Mirror
from rtsource.server.routes.library import ModelSummary, summarise_model
from rtsource.server.schema import Body, Name, Reply
from rtsource.server.state import State

router = APIRouter(tags=["session"])

_OWN_TYPES = ("Feedback", "Features")

Names = Annotated[tuple[Annotated[str, Field(max_length=100)], ...], Field(max_length=MAX_CHANNELS)]


class Start(Body):
    """What to run. Files are named by their ids in the library."""

    stream: Name
    """The stream's name, `uid` or `source_id`."""
    protocol: Name = DEFAULT_PRESET
    models: dict[Literal["amica", "efp", "emotion", "head"], Name] = {}
    participant: str = Field("", max_length=100)
    study: Name | None = None
    """It supplies the protocol, and needs a `participant` who is enrolled."""
    channels: Names | None = None
    """The theta/alpha electrodes."""
    labels: Names | None = None
    """With `unit`, `sfreq` and `montage`: what the stream omits or gets wrong."""
    unit: Name | None = None
    sfreq: PositiveFloat | None = None
    montage: Name | None = None
    seconds: PositiveFloat | None = None
    """End after this long, if the protocol has not."""
    preview: bool = False
    """Only show the signal and list the problems: publish nothing and record nothing."""


class Marker(Body):
    """A note in the recording, at this moment."""

    text: Name


class Threshold(Body):
    """The feature's value that earns a reward."""

    value: float | None
    """Null goes back to the protocol's own."""


class Channel(Reply):
    """How one column of the stream was understood."""

    label: str
    """As the stream has it."""
    name: str
    kind: str
    microvolts: float | None
    """What one of the stream's units is, if it is a voltage."""
    position: list[float] | None
    """On a head of radius 1, seen from above with the nose up."""


class PlannedBlock(Reply):
    """One block of the timeline, with repeats written out."""

    kind: BlockKind
    name: str
    duration_s: float
    instruction: str


class Setup(Reply):
    """What stays the same throughout a session or a preview."""

    run: str
    preview: bool
    participant: str
    protocol: str
    sfreq: float
    channels: list[Channel]
    problems: tuple[Problem, ...]
    """A session with an `error` does not start."""
    blocks: list[PlannedBlock]
    features: tuple[Feature, ...]
    estimators: tuple[Estimator, ...]
    models: dict[str, ModelSummary]
    cortex_maps: list[str]
    """The estimators that have one."""


class Links(Reply):
    """Addresses on this server, with their tokens."""

    display: str


@router.get("/streams")
def get_streams() -> list[StreamSummary]:
    """The signals in reach, without markers and a session's outlets. It takes a second."""
    return [
        stream
        for stream in list_streams(1.0)
        if not (stream.is_markers or stream.type in _OWN_TYPES)
    ]


@router.post("/session", status_code=202)
def start_session(start: Start, context: Context) -> State:
    """Start a session, in place of any preview. Follow `phase` in `/state` to see how it goes."""
    context.service.start(_request(start, context))
    return context.feeds.operator_state()


@router.get("/session")
def get_session(context: Context) -> Setup | None:
    """The newest session or preview; null until it has connected to its stream."""
    mirror = context.service.mirror
    return _setup(mirror, mirror.description) if mirror.description else None


@router.post("/session/stop")
def stop_session(context: Context) -> State:
    """End the session or the preview. The reply comes once the recording is closed."""
    context.service.stop()
    return context.feeds.operator_state()


@router.post("/session/marker", status_code=204)
def add_marker(marker: Marker, context: Context) -> None:
    """Put a marker in the recording and on the events outlet."""
    context.service.command("marker", marker.text)


@router.post("/session/threshold", status_code=204)
def set_threshold(threshold: Threshold, context: Context) -> None:
    """Change the threshold. If the protocol refuses, `/events` has the reason."""
    context.service.command("threshold", threshold.value)


@router.post("/session/{command}", status_code=204)
def pause_or_resume(command: Literal["pause", "resume"], context: Context) -> None:
    """Hold the timeline and the feedback, or go on. The recording does not pause."""
    context.service.command(command)


@router.get("/cortex")
def get_cortex() -> CortexMesh:
    """The mesh to which the cortex maps of `WS /api/v1/signals` belong."""
    return cortex_mesh()


@router.get("/links")
async def get_links(context: Context) -> Links:
    """The link of the participant's display, whose token opens nothing else."""
    return Links(display=f"/display?token={context.tokens.display}")


def _request(start: Start, parts: Parts) -> SessionRequest:
    library = parts.library
    overrides = Overrides(
        labels=start.labels,
        unit=start.unit,
        sfreq=start.sfreq,
        montage=start.montage and library.montage(start.montage),
    )
    return SessionRequest(
        stream=start.stream,
        overrides=overrides,
        config=library.config(start.protocol).with_channels(start.channels),
        models={kind: library.models[name] for kind, name in start.models.items()},
        out=parts.service.out,
        name=parts.service.name,
        seconds=start.seconds,
        participant=start.participant.strip(),
        study=library.studies[start.study] if start.study else None,
        preview=start.preview,
    )


def _setup(mirror: Mirror, description: Description) -> Setup:
    assert mirror.run
    assert mirror.request
    layout, mapped = description.layout, description.channel_map
    places = scalp_positions(mapped.eeg_channels, description.positions)
    columns = zip(
        description.header.labels, mapped.names, mapped.kinds, mapped.to_volts, strict=True
    )
    return Setup(
        run=mirror.run,
        preview=mirror.is_preview,
        participant=mirror.request.participant,
        protocol=description.config.name,
        sfreq=mapped.sfreq,
        channels=[
            Channel(
                label=label,
                name=name,
                kind=kind,
                microvolts=1e6 * volts if kind in ("eeg", "eog", "ecg", "emg") else None,
                position=places.get(name),
            )
            for label, name, kind, volts in columns
        ],
        problems=description.problems,
        blocks=[PlannedBlock(**asdict(period)) for period in expand(description.config.blocks)],
        features=() if description.blinded else layout.features,
        estimators=plain(layout.estimators),
        models={kind: summarise_model(path) for kind, path in mirror.request.models.items()},
        cortex_maps=[] if description.blinded else list(description.mappers),
    )
