"""The feedback's latency with no WebSocket client, and with 50, one of which never reads.

The session has 64 channels at 500 Hz, the full head, 20 AMICA models and the EFP. The clients run
in a process of their own, and are spread over the three feeds.
"""

import asyncio
import socket
import sys
import time

import harness
import numpy as np
import pylsl
from live_rig import TOKEN, Bench, cpu_s, full_load, port_of, simulated_microvolts, wait_for
from websockets.asyncio.client import connect

READERS = ["live"] * 43 + ["signals"] * 3 + ["display/live"] * 3
DURATION_S = 40


async def attach(port):
    def opening(feed, **options):
        address = f"ws://127.0.0.1:{port}/api/v1/{feed}?token={TOKEN}"
        return connect(address, proxy=None, ping_interval=None, **options)

    async def read(client):
        async for _ in client:
            pass

    # With a small window, the server's writes to it block within seconds.
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", port))
    deaf = await opening("signals", sock=narrow)
    deaf.transport.pause_reading()
    clients = [await opening(feed) for feed in READERS]
    print("attached", flush=True)
    await asyncio.gather(*map(read, clients))


def measure(what, lane, server, duration_s):
    began = pylsl.local_clock()
    cpu_before = cpu_s(server)
    time.sleep(duration_s)
    share = (cpu_s(server) - cpu_before) / duration_s
    median, p99 = np.percentile(lane.latencies_ms(began), [50, 99])
    figures = f"median {median:.2f} ms, p99 {p99:.2f} ms; server {share:.1%} of a core"
    harness.show(what, figures, "p99 under 10 ms", p99 < 10)


def main():
    with Bench() as bench:
        lane = bench.lane(simulated_microvolts(60), 10)
        server = bench.run(lane, *full_load(bench.folder))
        measure("No client", lane, server, DURATION_S / 2)
        clients = bench.python(__file__, port_of(server))
        wait_for(lambda: "attached" in clients.log.read_text(encoding="utf-8"), clients)
        measure(f"{len(READERS) + 1} clients", lane, server, DURATION_S)
        if clients.poll() is not None:
            sys.exit(f"A client was cut off:\n{clients.log.read_text(encoding='utf-8')}")


if __name__ == "__main__":
    if sys.argv[1:]:
        asyncio.run(attach(int(sys.argv[1])))
    else:
        main()
