"""The engine process. Its imports wait until it can take Ctrl-C without a traceback."""

import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress

from rtsource.live.child import link_to_parent
from rtsource.live.orders import Orders

_FAREWELL_S = 1.0


def main() -> None:
    """Run the session that the parent asks for, and tell it how that ended."""
    orders = Orders()
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), orders.stop)
    link = link_to_parent()
    threading.Thread(target=orders.listen, args=[link], name="orders", daemon=True).start()

    from rtsource.core.errors import RtsourceError
    from rtsource.lsl.discovery import Lookout

    lookout = None
    with suppress(RtsourceError):  # raised again below, where the parent can be told
        lookout = Lookout()  # it finds the streams while the rest loads

    from rtsource.live.messages import PhaseChange
    from rtsource.live.startup import run_session
    from rtsource.live.telemetry import Sender
    from rtsource.pipeline.rehearsal import warm_up

    sender = Sender(link)
    try:
        while (order := orders.commands.get())[0] == "warm_up":
            warm_up()
        request = pickle.loads(order[1])
        end = PhaseChange("ended", run_session(request, lookout or Lookout(), orders, sender))
    except RtsourceError as error:
        end = PhaseChange("failed", str(error))
    except Exception as error:  # noqa: BLE001 - the parent must hear of a bug too
        traceback.print_exc()
        end = PhaseChange("failed", f"The engine failed ({error!r}). Please report this.")
    sender.put(end)
    sender.close(_FAREWELL_S)
    sys.stderr.flush()
    os._exit(0)  # liblsl's threads can hold up an orderly exit, and everything is saved


if __name__ == "__main__":
    main()
