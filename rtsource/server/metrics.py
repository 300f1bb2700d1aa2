"""The service's health, for Prometheus. No feature is exported, so no arm of a study shows."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rtsource.engine.links.messages import Health, Phase
from rtsource.server.feeds import Feeds


def make_registry(feeds: Feeds) -> CollectorRegistry:
    """Return a registry that reads the service whenever it is scraped."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_ServiceCollector(feeds))
    return registry


class _ServiceCollector(Collector):
    def __init__(self, feeds: Feeds) -> None:
        self._feeds = feeds

    def collect(self) -> Iterator[Metric]:
        state = self._feeds.operator_state()
        feeds = self._feeds
        health = state.health or Health(0, 0, 0, None, None, recording=False)

        phases = GaugeMetricFamily("rtsource_phase", "1 for the current phase.", labels=["phase"])
        for phase in ("idle", *get_args(Phase)):
            phases.add_metric([phase], phase == state.phase)
        yield phases

        n_clients = sum(len(feed.clients) for feed in (feeds.state, feeds.display, feeds.signals))
        for name, text, value in (
            ("feedback_valid", "1 while the feedback is valid.", state.feedback.valid),
            ("recording", "1 while the session is saved.", health.recording and not state.stale),
            ("faulty_channels", "Channels that are not good.", len(state.channel_faults)),
            ("websocket_clients", "Connected WebSocket clients.", n_clients),
        ):
            yield GaugeMetricFamily(f"rtsource_{name}", text, value)
        for name, text, count in (
            ("samples", "EEG samples processed in this session.", health.n_samples),
            ("gaps", "Gaps in this session's input.", health.n_gaps),
            ("alarms", "Alarms in this session.", health.n_alarms),
        ):
            yield CounterMetricFamily(f"rtsource_{name}", text, count)

        text = "From receiving a chunk to publishing its feedback, over the last ten seconds."
        latency = GaugeMetricFamily("rtsource_latency_seconds", text, labels=["percentile"])
        for percentile, ms in (("50", health.latency_median_ms), ("99", health.latency_p99_ms)):
            if ms is not None and not state.stale:
                latency.add_metric([percentile], ms / 1000)
        yield latency
