"""The measured delay of the loop, which this computer keeps for each amplifier."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from rtsource.core.files import cache_folder, replacing
from rtsource.core.header import Header
from rtsource.core.loop_delay import LoopDelay

FORMAT_VERSION = 1


def loop_file(amplifier: Header) -> Path:
    """Return where it is kept. A ``source_id`` may change at each start, so it plays no part."""
    identity = json.dumps([amplifier.host, amplifier.name, amplifier.sfreq, amplifier.simulated])
    digest = hashlib.sha256(identity.encode()).hexdigest()[:32]
    return cache_folder().with_name("loop-delays") / f"{digest}.json"


def load_loop(amplifier: Header) -> LoopDelay | None:
    """Return the last measurement. A file that cannot be read counts as none."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        fields = json.loads(loop_file(amplifier).read_bytes())
        if fields["format_version"] == FORMAT_VERSION:
            return LoopDelay.model_validate(fields["loop"])
    return None


def save_loop(amplifier: Header, loop: LoopDelay) -> None:
    """Keep a measurement for every later session with this amplifier."""
    fields = {"format_version": FORMAT_VERSION, "stream": amplifier.name, "loop": loop.model_dump()}
    with replacing(loop_file(amplifier)) as partial:
        partial.write_text(json.dumps(fields, indent=1), encoding="utf-8")
