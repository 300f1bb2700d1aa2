"""Drive cued trials as an experiment would: python cued_trials.py STREAM [PREFIX]"""

import sys

import rtsource

CUES = ["up", "down", "down", "up"]
blocks = [{"kind": "baseline", "duration_s": 5}]
blocks += [{"kind": "feedback", "name": cue, "direction": cue, "until": "command"} for cue in CUES]
protocol = {"bands": {"window_s": 1}, "feedback": {"feature": "alpha"}, "blocks": blocks}
prefix = sys.argv[2] if len(sys.argv) > 2 else "rtsource"

with rtsource.Session(sys.argv[1], protocol, participant="P1", name=prefix) as session:
    for cue in CUES:
        began_s = next(u.time_s for u in session if u.block == cue and u.valid)
        session.mark(f"cue {cue}")
        for update in session:
            print(cue, f"{update.value:.2f}")  # draw it here, and flip the window
            if update.time_s > began_s + 1:
                break
        session.next_block()
