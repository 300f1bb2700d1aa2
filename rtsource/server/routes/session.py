"""Setting up, starting, steering and stopping a session."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from fastapi import APIRouter, Response
from pydantic import Field

from rtsource.core.errors import ConfigError, MissingDependencyError
from rtsource.core.plain import plain
from rtsource.core.problems import Problem
from rtsource.core.settings import Reply, Settings
from rtsource.devices.board import PLAYBACK, boards
from rtsource.engine.links.messages import Description
from rtsource.engine.spec import SessionSpec
from rtsource.lsl.discovery import StreamSummary, list_streams
from rtsource.methods.registry import model_kinds
from rtsource.pipeline.layout import Estimator, Feature
from rtsource.server.context import Context, Parts
from rtsource.server.display_setup import needs_sound
from rtsource.server.live_panels import EstimatorPanel, live_panels
from rtsource.server.model_summary import ModelSummary, summarise_model
from rtsource.server.schema import Body, CortexMesh, Name, PlannedBlock
from rtsource.server.state import State
from rtsource.session.outbox import Acknowledgement

router = APIRouter(tags=["session"])

_OWN_TYPES = ("Feedback", "Features")
_DEVICE_OPTIONS = ("device", "address", "device_settings")
_ANSWER_S = 0.5


def _start_schema() -> type[Settings]:
    """HTTP names a file by its id in the library, and calls the config ``protocol``."""
    changes: dict[str, Any] = {}
    for option in fields(SessionSpec):
        about = option.metadata
        if about["only"] == "local":
            changes[option.name] = None
        elif about["folder"]:
            text = f"{about['flag'].help} By its id in the folder `{about['folder']}`."
            changes[option.name] = Name | None, Field(None, description=text)
    kinds: Any = Literal[tuple(model_kinds())]
    changes["models"] = dict[kinds, Name], Field({}, description="Their ids, by kind.")
    text = "A preset, an id in the folder `protocols`, or a config's values, without code."
    changes["protocol"] = Name | dict[str, Any] | None, Field(None, description=text)
    changes["config"] = None
    return SessionSpec.schema("Start", changes)


if TYPE_CHECKING:
    Start = Settings
else:
    Start = _start_schema()


class NewMarker(Body):
    """A note in the recording, at this moment."""

    text: Name


class NewThreshold(Body):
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
    panels: list[EstimatorPanel]
    """What the Live page shows of the estimators. A blinded study has none."""
    cortex_maps: list[str]
    """The estimators that have one."""
    in_study: bool
    trained_channels: list[str]
    """The electrodes that the trained features are made from; none if they take the whole cap."""
    display: str
    """The form that the participant's display gives the feedback."""
    media: str | None
    needs_sound: bool
    """Whether the participant must hear something: the feedback, chimes, or the end of a block."""


class Devices(Reply):
    """BrainFlow's boards, or why there are none."""

    names: list[str] = []
    usual: str | None = None
    """The one that the service was given, for a session that names no stream."""
    error: str = ""


class MarkerStream(Body):
    """One of the state's `marker_streams`."""

    stream: Name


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


@router.get("/devices")
def get_devices(context: Context) -> Devices:
    """The headsets that can be read without LSL."""
    own = context.service.options.get("device")
    try:
        return Devices(names=sorted({*boards(), *filter(None, [own])}), usual=own)
    except MissingDependencyError as error:
        return Devices(error=str(error))


@router.post("/session", status_code=202)
def start_session(start: Start, context: Context) -> State:
    """Start a session, in place of any preview. Follow `phase` in `/state` to see how it goes."""
    context.service.start(_spec(start, context))
    return context.feeds.operator_state()


@router.get("/session")
def get_session(context: Context) -> Setup | None:
    """The newest session or preview; null until it has connected to its stream."""
    description = context.service.state.description
    return _setup(description) if description else None


@router.post("/session/stop")
def stop_session(context: Context) -> State:
    """End the session or the preview. The reply comes once the recording is closed."""
    context.service.stop()
    return context.feeds.operator_state()


@router.post("/session/marker", status_code=204)
def add_marker(marker: NewMarker, context: Context) -> Response:
    """Put a marker in the recording and on the events outlet."""
    return _answer(context.service.running.mark(marker.text))


@router.post("/session/use-markers", status_code=204)
def use_markers(chosen: MarkerStream, context: Context) -> Response:
    """Let the markers of another machine's stream count, those so far included."""
    return _answer(context.service.running.use_markers(chosen.stream))


@router.post("/session/threshold", status_code=204)
def set_threshold(threshold: NewThreshold, context: Context) -> Response:
    """Change the threshold. If the protocol refuses, `/events` has the reason."""
    return _answer(context.service.running.set_threshold(threshold.value))


@router.post("/session/next-block", status_code=204)
def end_block(context: Context) -> Response:
    """End the block that is running. If the protocol refuses, `/events` has the reason."""
    return _answer(context.service.running.next_block())


@router.post("/session/{command}", status_code=204)
def pause_or_resume(command: Literal["pause", "resume"], context: Context) -> Response:
    """Hold the timeline and the feedback, or go on. The recording does not pause."""
    return _answer(context.service.running.send(command))


@router.get("/cortex")
def get_cortex() -> CortexMesh:
    """The mesh to which the cortex maps of `WS /api/v1/signals` belong."""
    from rtsource.server.geometry import cortex_mesh

    return cortex_mesh()


@router.get("/links")
async def get_links(context: Context) -> Links:
    """The link of the participant's display, whose token opens nothing else."""
    return Links(display=f"/display?token={context.tokens.display}")


def _answer(acknowledgement: Acknowledgement) -> Response:
    """Say what became of a command. One that waits for a frozen engine is still applied later."""
    if acknowledgement.wait(_ANSWER_S):
        outcome = "applied"
    elif acknowledgement.refusal:
        outcome = "refused"
    else:
        outcome = "waiting"
    return Response(status_code=204, headers={"X-Command": outcome})


def _spec(start: Settings, parts: Parts) -> SessionSpec:
    values = dict(start)
    find = parts.library.find
    values["config"] = values.pop("protocol")
    values["participant"] = values["participant"].strip()
    for option in fields(SessionSpec):
        folder = option.metadata["folder"]
        value = values.get(option.name)
        if option.name == "config" and isinstance(value, dict):
            parts.library.check_inline(value)
        elif folder and isinstance(value, dict):
            values[option.name] = {key: find(folder, name) for key, name in value.items()}
        elif folder and value:
            values[option.name] = find(folder, value)
    options = parts.service.options
    settle_device(values, options)
    own = {key: value for key, value in options.items() if key not in _DEVICE_OPTIONS}
    return SessionSpec.of(**values, **own)


def settle_device(values: dict[str, Any], service_options: dict[str, Any]) -> None:
    """Fill in the service's own device, and refuse an address that could be a file's path."""
    usual = {key: service_options.get(key) for key in _DEVICE_OPTIONS}
    has_other_source = values["stream"] or values.get("resume")
    if not has_other_source and values["device"] in (None, usual["device"]):
        values["device"] = usual["device"]
        if _is_played(usual["device"]) or not values["address"]:
            values["address"] = usual["address"]
        if not values["device_settings"]:
            values["device_settings"] = usual["device_settings"]
    elif _is_played(values["device"]) or (values.get("resume") and values["address"]):
        raise ConfigError("HTTP takes no file's path. Give that device to 'rtsource serve' itself.")


def _is_played(device: str | None) -> bool:
    return device is not None and PLAYBACK in device.casefold()


def _setup(description: Description) -> Setup:
    from rtsource.server.geometry import scalp_positions  # SciPy loads only if a page is open

    spec = description.spec
    positions = description.positions or {}
    layout = description.layout
    mapped = description.channel_map
    places = scalp_positions(
        mapped.eeg_channels, {n: np.array(at) for n, at in positions.items()} or None
    )
    columns = zip(
        description.header.labels, mapped.names, mapped.kinds, mapped.to_volts, strict=True
    )
    return Setup(
        run=description.run,
        preview=spec.preview,
        participant=spec.participant,
        protocol=description.protocol,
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
        blocks=[PlannedBlock(**plain(block)) for block in description.blocks],
        features=() if description.blinded else layout.features,
        estimators=plain(layout.estimators),
        models={kind: summarise_model(path) for kind, path in spec.models.items()},
        panels=[] if description.blinded else live_panels(layout),
        cortex_maps=list(description.cortex_maps),
        in_study=description.in_study,
        trained_channels=list(description.trained_channels),
        display=description.feedback.display,
        media=description.feedback.media,
        needs_sound=needs_sound(description),
    )
