"""Prometheus metrics. They are read from the store, so every process reports the same figures."""

from collections.abc import Iterable

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from handlers import clock
from lifecycle.journal.store import Store
from projections.attention import attention, code_status
from projections.health import health

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Figures(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


async def render_metrics(store: Store) -> bytes:
    """The Prometheus text format."""
    flow = await health(store, clock.now())
    waiting, codes = await attention(store), await code_status(store)
    gauges = {
        "lag_seconds": (flow.lag_seconds, "Age of the oldest entry that waits."),
        "inbox_events": (flow.inbox, "Events not yet routed."),
        "queued_entries": (flow.queued, "Partition entries not yet applied, of 1 to 500 events."),
        "sweeping_partitions": (flow.sweeping, "Partitions that new prices have not reached."),
        "unowned_streams": (len(flow.unowned), "Streams that no worker holds."),
        "stalled_streams": (len(flow.stalled), "Streams with work waiting and no recent commit."),
        "dead_letters": (waiting.dead_letters, "Open dead letters."),
        "held_bills": (waiting.held_bills, "Bills that are held."),
        "problems": (waiting.problems, "Events that are kept but cannot apply."),
        "parked_contracts": (waiting.parked, "Contracts on which nothing more is decided."),
        "code_stock": (codes.stock, "Prime codes in stock."),
        "codes_owed": (codes.owed, "Prime codes owed and not yet issued."),
        "codes_flagged": (codes.flagged, "Prime codes issued for a term that is gone."),
    }
    metrics: list[Metric] = [
        CounterMetricFamily("lifecycle_events_applied", "Events applied.", flow.applied),
        *(GaugeMetricFamily(f"lifecycle_{n}", text, value) for n, (value, text) in gauges.items()),
    ]
    return generate_latest(_Figures(metrics))
