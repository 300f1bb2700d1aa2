"""The part of a stimulus program that reads rtsource's feedback. It needs only pylsl.

Start a session (``rtsource demo`` will do), then run ``python lsl_client.py [PREFIX]``.
"""

import sys
import time

import pylsl

FRAME_S = 1 / 30
STALE_S = 0.5


class FeedbackReader:
    """Gives the newest feedback, and never an old one."""

    def __init__(self, prefix):
        found = pylsl.resolve_byprop("name", f"{prefix}-feedback", timeout=30)
        if not found:
            sys.exit(f"There is no outlet {prefix}-feedback. Start a session first.")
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
    reader = FeedbackReader(sys.argv[1] if len(sys.argv) > 1 else "rtsource")
    try:
        while True:
            draw(reader.read())
            time.sleep(FRAME_S)
    except KeyboardInterrupt:
        print()
