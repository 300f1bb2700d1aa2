"""Watching the session that is running."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, WebSocket
from fastapi.responses import FileResponse

from rtsource.core.plain import plain
from rtsource.core.settings import Reply
from rtsource.engine.links.drawables import Trend
from rtsource.engine.own_config import MEDIA_TYPES, media_file
from rtsource.server.context import Context
from rtsource.server.display_setup import DisplaySetup, display_setup
from rtsource.server.errors import NotFoundError
from rtsource.server.state import DisplayState, State, display_state
from rtsource.server.stimuli import read_clock

router = APIRouter(tags=["live"])


class LoggedEvent(Reply):
    """One entry of the session's log."""

    number: int
    time_s: float
    kind: str
    """Such as `block`, `gap`, `marker` or `threshold`."""
    text: str
    alarm: bool
    """Whether the operator should act."""
    data: dict[str, Any]


class History(Reply):
    """The last minute, ten times a second. All lists have the same length."""

    time_s: list[float]
    value: list[float | None]
    """Null where the feedback was not valid. A blinded study has null in all lists but `time_s`."""
    reward: list[bool | None]
    feature: list[float | None]
    threshold: list[float | None]
    features: dict[str, list[float | None]]


@router.get("/state")
async def get_state(context: Context) -> State:
    """The live state. `WS /api/v1/live` sends the same ten times a second."""
    return context.feeds.operator_state()


@router.get("/display")
async def get_display(context: Context) -> DisplayState:
    """The participant's state. `WS /api/v1/display/live` sends it with each sample of feedback."""
    context.feeds.displays.note_poll()
    return display_state(context.service.state)


@router.get("/display/setup")
async def get_display_setup(context: Context) -> DisplaySetup:
    """The words, forms and options of the participant's display, in this session."""
    return display_setup(context.service.state, context.service.tested_senses)


@router.get("/display/media", response_class=FileResponse)
def get_media(context: Context) -> FileResponse:
    """The video or music that the session plays, and no other file."""
    name = display_state(context.service.state).media
    if not name:
        raise NotFoundError("No session with a video or music is running. Start one.")
    path = media_file(context.library.out, name)
    return FileResponse(path, media_type=MEDIA_TYPES[path.suffix.casefold()])


@router.get("/events")
async def list_events(
    context: Context, after: Annotated[int, Query(ge=0)] = 0
) -> list[LoggedEvent]:
    """The session's last 1,000 events whose number is above `after`, without rewards and chimes."""
    known = context.service.state
    sfreq = known.description.channel_map.sfreq if known.description else 0
    return [
        LoggedEvent(
            number=number,
            time_s=event.time_s(sfreq) if sfreq else 0,
            kind=event.kind,
            text=event.text,
            alarm=event.alarm,
            data=plain(event.data),
        )
        for number, event in [(entry.number, entry.event) for entry in list(known.events)]
        if number > after
    ]


@router.get("/history")
def get_history(
    context: Context,
    features: Annotated[list[str], Query(max_length=256)] = [],  # noqa: B006
) -> History:
    """The recent feedback, with the recent values of the named features."""
    known = context.service.state
    ticks = list(known.history)
    rows = [known.features_of(tick) for tick in ticks] if features else []
    hidden = known.description is None or known.description.blinded
    return History(
        time_s=[tick.time_s for tick in ticks],
        value=[
            tick.feedback.value if tick.feedback.valid and not hidden else None for tick in ticks
        ],
        reward=[None if hidden else bool(tick.feedback.reward) for tick in ticks],
        feature=[None if hidden else tick.status.feature for tick in ticks],
        threshold=[None if hidden else tick.status.threshold for tick in ticks],
        features={name: [row.get(name) for row in rows] for name in features},
    )


@router.get("/trend")
async def get_trend(context: Context) -> Trend:
    """The trained feature and the rewarded share over the whole session. Empty in a blinded one."""
    return context.service.state.trend


@router.websocket("/live")
async def stream_state(websocket: WebSocket, context: Context) -> None:
    await context.feeds.state.serve(websocket)


@router.websocket("/display/live")
async def stream_display(websocket: WebSocket, context: Context, reports: bool = False) -> None:
    await context.feeds.serve_display(websocket, sends_reports=reports)


@router.websocket("/display/stimuli")
async def stream_stimuli(websocket: WebSocket, context: Context) -> None:
    await context.feeds.stimuli.serve(websocket, read_clock)


@router.websocket("/signals")
async def stream_signals(websocket: WebSocket, context: Context) -> None:
    await context.feeds.signals.serve(websocket)
