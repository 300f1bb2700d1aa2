"""Time the runner of whichever rtsource is on the path, once for each line that it is sent.

``replay.py`` starts one of these for each checkout. A line is a JSON object with the ``recording``,
the ``config`` and the ``models``, and the answer is the times real time on one core.
"""

import json
import sys
import time
from pathlib import Path

from rtsource.pipeline.plan import read_models
from rtsource.pipeline.replay import replay_recording
from rtsource.pipeline.warm_up import dry_run

try:
    from rtsource.config.load import load_config
    from rtsource.store.opening import read_recording
except ImportError:  # where release 0.2.0 has them
    from rtsource.io.recordings import read_recording
    from rtsource.methods.config import load_config

for line in sys.stdin:
    job = json.loads(line)
    recording = read_recording(Path(job["recording"]))
    models = read_models({kind: Path(path) for kind, path in job["models"].items()})
    replay = replay_recording(recording, load_config(job["config"]), models)
    dry_run(replay.runner.plan)
    began = time.process_time()
    for _ in replay.updates():
        pass
    print(recording.duration_s / (time.process_time() - began), flush=True)
