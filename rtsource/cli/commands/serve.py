"""``rtsource serve``."""

import logging
import time
from typing import Annotated

from typer import Option

from rtsource.cli.session_options import PORT, session_flags
from rtsource.interface.commands import Given


def serve(
    given: Annotated[
        Given,
        session_flags(
            only=("out", "name", "trust_code", "device", "address", "device_settings"), port=PORT
        ),
    ],
    host: Annotated[
        str,
        Option(
            "--host",
            metavar="ADDRESS",
            help="The address to listen on. With the default, only this computer can connect.",
        ),
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        Option(
            "--allow-host",
            metavar="NAME",
            help="Another name by which browsers reach the service, such as a proxy's. Repeatable.",
        ),
    ] = None,
) -> None:
    """Serve the dashboard, from which you set up and run any number of sessions.

    It prints the dashboard's link, and runs until Ctrl-C. Other programs can use its HTTP API.
    """
    from rtsource.cli.session import caught_interrupts, unblocked_console
    from rtsource.core.files import check_writable
    from rtsource.devices.board import Board
    from rtsource.engine.links.control import BY_SHUTDOWN
    from rtsource.engine.spec import SessionSpec
    from rtsource.server.hosting import hosted
    from rtsource.server.security.loopback import LOOPBACK_NAMES
    from rtsource.server.service import Service

    # What would make every session fail is refused now.
    port = given.pop("port", None)
    spec = SessionSpec.of(stream="" if "device" in given else "any", **given)
    check_writable(spec.out / "session")
    if spec.device:
        Board(spec.device, spec.address, spec.device_settings or ())
    service = Service(**{**given, "out": spec.out})
    service.adopt()
    with (
        unblocked_console(),
        hosted(service, port, host=host, allowed_hosts=allow_host or ()) as site,
        caught_interrupts() as interrupts,
    ):
        print(f"Dashboard: {site.operator_url}\nDisplay:   {site.display_url}", flush=True)
        if host not in LOOPBACK_NAMES:
            logging.getLogger(__name__).warning(
                "On %s, other machines can connect, and tokens and EEG travel unencrypted. "
                "Put a TLS proxy in front.",
                host,
            )
        next_adoption = 0.0
        while not interrupts:
            service.keep_engine_ready()
            time.sleep(0.1)
            # A session whose own holder has gone may turn up at any time.
            if time.monotonic() > next_adoption:
                next_adoption = time.monotonic() + 1
                service.adopt()
        service.stop(BY_SHUTDOWN)
