"""The engine process. Its imports wait until it can be linked to, and can take Ctrl-C."""

import gc
import os
import signal
import sys
import traceback
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from rtsource.core.errors import RtsourceError
from rtsource.core.garbage import collect_garbage_rarely
from rtsource.core.process import STOP_SIGNALS, pipes_to_parent, when_parent_goes
from rtsource.engine.links.control import Control
from rtsource.engine.links.hub import Hub
from rtsource.lsl.discovery import Resolver

if TYPE_CHECKING:
    from rtsource.engine.blinding import Blinding
    from rtsource.store.reader import SessionHead

_FAREWELL_S = 1.0


def main() -> None:
    """Run the session that the parent asks for, and tell all who listen how that ended."""
    gc.disable()  # until the imports in _run are done, since they leave hardly any garbage
    control = Control()
    for number in STOP_SIGNALS:
        signal.signal(number, control.take_signal)
    hub = Hub(control)
    _, to_parent = pipes_to_parent()
    when_parent_goes(control.lose_parent)
    with suppress(OSError), to_parent:
        to_parent.write(hub.address.encode())
    resolver = None
    with suppress(RtsourceError):  # raised again below, where the parent can be told
        resolver = Resolver()  # it finds the streams while the rest loads

    from rtsource.engine.links.messages import PhaseChange, encode

    hub.encode = lambda message: encode(type(message).__name__, message)
    try:
        end = PhaseChange("ended", _run(resolver or Resolver(), control, hub))
    except RtsourceError as error:
        end = PhaseChange("failed", str(error))
    except Exception as error:  # noqa: BLE001 - the parent must hear of a bug too
        with suppress(OSError):
            traceback.print_exc()
        end = PhaseChange("failed", f"The engine failed ({error!r}). Please report this.")
    hub.announce(end)
    hub.close(_FAREWELL_S)
    os._exit(0)  # liblsl's threads can hold up an orderly exit, and everything is saved


def _run(resolver: Resolver, control: Control, hub: Hub) -> str:
    from rtsource.pipeline.first_use import start_helper

    start_helper()

    from rtsource.config.load import load_config
    from rtsource.engine.links.running import Running
    from rtsource.engine.own_config import media_file, own_config
    from rtsource.engine.restart.reopening import reopen
    from rtsource.engine.resumption import Resumption
    from rtsource.engine.spec import SessionSpec
    from rtsource.engine.startup import Startup
    from rtsource.pipeline.warm_up import warm_up

    gc.freeze()  # later collections then pass over all that the imports have made
    gc.enable()
    collect_garbage_rarely()
    if "warm_up" in sys.argv:
        warm_up(load_config())
    order = control.starts.get().request
    spec = SessionSpec.parse(order["spec"])
    if spec.study:  # another holder, in another working folder, may have to restart the engine
        spec = replace(spec, study=spec.study.absolute())
    blinding = None
    out = spec.out.resolve()  # a study has a folder of its own, but the media stay the service's
    listing = Running(
        address=hub.address, run=order["run"], folder=out, stream="", out=out, name=spec.name
    )
    parts: dict[str, Any] = {
        "listing": listing,
        "resolver": resolver,
        "control": control,
        "hub": hub,
    }
    if spec.resume:
        is_restart = order["is_restart"]
        folder = spec.resume.resolve()
        reopened = reopen(
            folder,
            spec.participant,
            is_restart=is_restart,
            blinding_of=partial(_visit_of, study=spec.study),
        )
        return Resumption(
            spec=spec, blinding=reopened.blinding, reopened=reopened, is_restart=is_restart, **parts
        ).run()
    if spec.study:
        from rtsource.study.join import join_study

        spec, blinding = join_study(spec)
    elif spec.next_visit or spec.overrides_shaping or spec.load_config().shaping:
        from rtsource.course.next_visit import join_course

        spec = join_course(spec)
    config = own_config(spec)
    spec = replace(spec, config=cast(Any, config))
    if config.feedback.media:
        media_file(out, config.feedback.media)
    if spec.preview:
        blinding = None  # its true features, beside a sham controller, would give the arm away
    subscribes_early = "subscribe_early" in sys.argv
    return Startup(spec=spec, blinding=blinding, subscribes_early=subscribes_early, **parts).run()


def _visit_of(session: "SessionHead", study: Path | None) -> "Blinding":
    """Return what rules a study's session. A rescued copy lies outside, so its study is named."""
    from rtsource.study.folders import SESSIONS_FOLDER
    from rtsource.study.visit import reopen_visit

    if study:
        session = session._replace(folder=study / SESSIONS_FOLDER / session.folder.name)
    return reopen_visit(session, None)


if __name__ == "__main__":
    main()
