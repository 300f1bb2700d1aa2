"""The part of a stimulus program that reads rtsource's feedback. It needs only pylsl.

Start a session (``rtsource demo`` will do), then run ``python lsl_client.py [PREFIX [HOST]]``.
HOST is the computer that runs the session, if that is not this one.
"""

import socket
import sys
import time

import pylsl

FRAME_S = 1 / 30
STALE_S = 0.5


class FeedbackReader:
    """Gives the newest feedback, and never an old one."""

    def __init__(self, prefix="rtsource", host=None, wait_s=30):
        # LSL finds outlets all over the network, and the room next door has one of this name too.
        host = host or socket.gethostname()
        wanted = f"name='{prefix}-feedback' and hostname='{host}'"
        found = pylsl.resolve_bypred(wanted, timeout=wait_s)
        if not found:
            sys.exit(
                f"There is no outlet {prefix}-feedback on {host}. Start a session first. If it "
                "runs on another computer, give that one's name, as 'rtsource streams' lists it."
            )
        self._inlet = pylsl.StreamInlet(found[0], processing_flags=pylsl.proc_clocksync)
        self._labels = self._inlet.info(timeout=5).get_channel_labels()
        self._newest = None
        self._stamp = 0.0

    def read(self):
        """Return value, level and reward by name, or None if nothing should be shown."""
        rows, stamps = self._inlet.pull_chunk(timeout=0.0)
        if stamps:
            self._newest = dict(zip(self._labels, rows[-1], strict=True))
            self._stamp = stamps[-1]
        is_fresh = pylsl.local_clock() - self._stamp < STALE_S
        return self._newest if self._newest and self._newest["valid"] and is_fresh else None


def draw(feedback):
    """Put your own drawing here: a PsychoPy rectangle, a sound's volume, a game's speed."""
    if feedback is None:
        line = "waiting"
    else:
        line = f"[{'#' * round(40 * feedback['value']):<40}] {'reward' * int(feedback['reward'])}"
    print(f"\r{line:<50}", end="", flush=True)


if __name__ == "__main__":
    reader = FeedbackReader(*sys.argv[1:3])
    try:
        while True:
            draw(reader.read())
            time.sleep(FRAME_S)
    except KeyboardInterrupt:
        print()
