"""``rtsource serve``."""

import logging
import time
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rtsource.cli import options

if TYPE_CHECKING:
    from rtsource.cli.app import Groups


def register(groups: "Groups") -> None:
    """Add the command."""
    groups.root.command()(serve)


def serve(
    port: options.Port = None,
    out: options.SessionsOut = options.DEFAULT_OUT,
    name: options.Prefix = "rtsource",
    host: Annotated[
        str, Option("--host", metavar="ADDRESS", help="The address to listen on.")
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
    """Run the service, and start sessions from the dashboard or API."""
    from rtsource.cli.session import caught_interrupts
    from rtsource.core.files import check_writable
    from rtsource.core.settings import parse_settings
    from rtsource.live.request import SessionRequest
    from rtsource.server.hosting import LOOPBACK_NAMES, hosted
    from rtsource.server.service import Service

    # What would make every session fail is refused now.
    parse_settings(SessionRequest, {"stream": "any", "name": name}, "The command")
    check_writable(out / "session")
    service = Service(out, name)
    with (
        hosted(service, port, host=host, allowed_hosts=allow_host or ()) as site,
        caught_interrupts() as received,
    ):
        print(f"Dashboard: {site.operator_url}\nDisplay:   {site.display_url}", flush=True)
        if host not in LOOPBACK_NAMES:
            logging.getLogger(__name__).warning(
                "On %s, other machines can connect, and tokens and EEG travel unencrypted. "
                "Put a TLS proxy in front.",
                host,
            )
        while not received:
            service.keep_engine_ready()
            time.sleep(0.1)
        service.stop()
