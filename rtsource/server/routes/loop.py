"""Measuring the delay from the scalp to the participant's screen and speakers."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

from fastapi import APIRouter
from pydantic import Field

from rtsource.core.settings import Settings
from rtsource.engine.spec import SessionSpec
from rtsource.server.context import Context
from rtsource.server.loop.measurement import DEFAULT_TRIALS, SOURCE_OPTIONS, Measurement
from rtsource.server.loop.watched import MeasurementState, complete_in_background
from rtsource.server.routes.session import settle_device
from rtsource.server.schema import Name

router = APIRouter(tags=["loop"])


def _request_schema() -> type[Settings]:
    """Of a session's options, it takes those that choose the amplifier."""
    changes: dict[str, Any] = {}
    for option in fields(SessionSpec):
        if option.name not in SOURCE_OPTIONS:
            changes[option.name] = None
    text = "The channel of a light sensor on the display's middle."
    changes["photodiode"] = Name | None, Field(None, description=text)
    text = "The channel of a microphone at the speaker."
    changes["microphone"] = Name | None, Field(None, description=text)
    text = "How often each delay is measured, from 5 to 200."
    changes["trials"] = int, Field(DEFAULT_TRIALS, description=text)
    return SessionSpec.schema("NewMeasurement", changes)


if TYPE_CHECKING:
    NewMeasurement = Settings
else:
    NewMeasurement = _request_schema()


@router.post("/loop-measurement", status_code=202)
def measure_loop(wanted: NewMeasurement, context: Context) -> MeasurementState:
    """Start to measure the loop, in place of any preview. `POST /session/stop` cancels it.

    The display flashes about once a second, so keep away anybody who is sensitive to light.
    """
    values = dict(wanted)
    source = {key: values[key] for key in SOURCE_OPTIONS}
    settle_device(source, context.service.options)
    measurement = Measurement(
        context.service,
        source,
        photodiode=values["photodiode"],
        microphone=values["microphone"],
        trials=values["trials"],
    )
    context.loop_measurement = complete_in_background(measurement)
    return context.loop_measurement


@router.get("/loop-measurement")
def get_loop_measurement(context: Context) -> MeasurementState | None:
    """The newest measurement; null if this service has started none."""
    return context.loop_measurement
