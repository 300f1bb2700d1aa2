"""What the routes work with."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from rtsource.server.background.jobs import Jobs
from rtsource.server.background.readings import Readings
from rtsource.server.feeds import Feeds
from rtsource.server.library import Library
from rtsource.server.loop.watched import MeasurementState
from rtsource.server.security.tokens import Tokens
from rtsource.server.service import Service


@dataclass
class Parts:
    """The parts of one running server."""

    service: Service
    tokens: Tokens
    feeds: Feeds
    library: Library
    jobs: Jobs
    readings: Readings
    loop_measurement: MeasurementState | None = None


async def _parts(connection: HTTPConnection) -> Parts:
    parts: Parts = connection.app.state.parts
    return parts


Context = Annotated[Parts, Depends(_parts)]
