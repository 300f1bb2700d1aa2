"""A long live session with the full load and ten dashboard clients.

python benchmarks/soak.py [MINUTES]
"""

import asyncio
import sys
import time

import harness
import numpy as np
import pylsl
from live_rig import TOKEN, Bench, full_load, port_of, simulated_microvolts
from websockets.asyncio.client import connect

from rtsource.store.reader import list_sessions, read_session

N_CLIENTS = 10


async def watch(port, feed):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    address = f"ws://127.0.0.1:{port}/api/v1/{feed}"
    async with connect(address, additional_headers=headers, proxy=None) as socket:
        async for _ in socket:
            pass


async def watch_with_all(port):
    feeds = ("live", "signals")  # a dashboard takes both
    await asyncio.gather(*(watch(port, feed) for feed in feeds * N_CLIENTS))


def soak(minutes):
    microvolts = simulated_microvolts(120)
    with Bench() as bench:
        lane = bench.lane(microvolts, 10)
        server = bench.run(lane, *full_load(bench.folder))
        clients = bench.python(__file__, "--clients", port_of(server))
        engine = server.children()[0]
        began = pylsl.local_clock()
        megabytes = []
        for _ in range(round(6 * minutes)):
            time.sleep(10)
            megabytes.append([process.memory_info().rss / 1e6 for process in (engine, server)])
        assert clients.poll() is None, clients.log.read_text(encoding="utf-8")
        latencies = lane.latencies_ms(began)
        lane.stop.set()
        time.sleep(1)
        server.terminate()
        server.wait()
        session = read_session(list_sessions(bench.out)[0])
        n_intact = 0
        for start in range(0, session.n_samples, len(microvolts)):
            rows = session.read(start, start + len(microvolts))
            n_intact += int((rows == microvolts[: len(rows)]).all(axis=1).sum())
    n_lost = lane.n_sent - n_intact
    harness.show("Samples lost or changed", f"{n_lost} of {lane.n_sent:,}", "0", n_lost == 0)
    median, p99 = np.percentile(latencies, [50, 99])
    figures = f"median {median:.2f} ms, p99 {p99:.2f} ms, most {latencies.max():.1f} ms"
    harness.show("Latency", figures, "p99 under 10 ms", p99 < 10)
    settled = megabytes[min(6, len(megabytes) // 2)]
    for name, early, last in zip(("Engine", "Server"), settled, megabytes[-1], strict=True):
        figures = f"{early:.0f} MB after a minute, {last:.0f} MB at the end"
        harness.show(f"{name}'s memory", figures, "flat", last < 1.05 * early)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--clients"]:
        asyncio.run(watch_with_all(int(sys.argv[2])))
    else:
        soak(float(sys.argv[1]) if sys.argv[1:] else 30)
