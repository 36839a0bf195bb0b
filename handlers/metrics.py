"""Prometheus metrics. They are read from the store, so every process reports the same figures."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from handlers import clock
from handlers.streams import jobs
from handlers.usecases.webhook_backlog import webhook_statuses
from lifecycle.errors import UnavailableError
from lifecycle.store.redis.transaction import stream_position
from lifecycle.store.store import Store
from projections.follower.following import seconds_behind
from projections.follower.health import health
from projections.queue.summary import code_status, count_waiting

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_DATABASE_SECONDS = 3
_BACKLOG_PAGES = 2

_Gauges = dict[str, tuple[int, str]]  # by name: the value, and what it means


class _Figures(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


async def render_metrics(store: Store) -> bytes:
    """The Prometheus text format. What needs the database is left out while it cannot answer."""
    flow = await health(store, clock.now())
    unread, letters = await _outbox_lag(store), await store.dead_letters.count()
    prices = len((await store.reference.current()).waiting)
    gauges: _Gauges = {
        "lag_seconds": (flow.lag_seconds, "Age of the oldest entry that waits."),
        "inbox_events": (flow.inbox, "Events not yet routed."),
        "queued_entries": (flow.queued, "Partition entries not yet applied, of 1 to 500 events."),
        "sweeping_partitions": (flow.sweeping, "Partitions that new prices have not reached."),
        "unowned_streams": (len(flow.unowned), "Streams that no worker holds."),
        "stalled_streams": (len(flow.stalled), "Streams with work waiting and no recent commit."),
        "waiting_contracts": (flow.waiting, "Contracts with work that waits for the database."),
        "outbox_lag_seconds": (unread, "Age of the oldest message that a reader has not taken."),
        "dead_letters": (letters, "Open dead letters."),
        "waiting_prices": (prices, "Fuel prices that wait for approval."),
        "code_stock": (await store.pool.stock(), "Prime codes in stock."),
        **await _from_the_database(store),
    }
    webhooks = await webhook_statuses(store, clock.now(), pages=_BACKLOG_PAGES)
    backlogs = {webhook.name: webhook.backlog for webhook in webhooks}
    lags = {webhook.name: webhook.lag_seconds for webhook in webhooks}
    metrics: list[Metric] = [
        CounterMetricFamily("lifecycle_events_applied", "Events applied.", flow.applied),
        *(GaugeMetricFamily(f"lifecycle_{n}", text, value) for n, (value, text) in gauges.items()),
        _by_name(GaugeMetricFamily, "webhook_backlog", "Messages not yet taken.", backlogs),
        _by_name(GaugeMetricFamily, "webhook_lag_seconds", "Age of the oldest of them.", lags),
        _by_name(CounterMetricFamily, "job_failures", "Restarts in this process.", jobs.failures),
    ]
    return generate_latest(_Figures(metrics))


async def _from_the_database(store: Store) -> _Gauges:
    gauges: _Gauges = {}
    with suppress(UnavailableError, TimeoutError):
        async with asyncio.timeout(_DATABASE_SECONDS):
            behind = await seconds_behind(store, clock.now())
            gauges["database_lag_seconds"] = behind, "Age of the oldest commit that is not copied."
            if behind <= _DATABASE_SECONDS:  # counting would first copy all the rest
                gauges |= await _counts(store)
    up = bool(gauges) and store.database.last_write != "failed"
    return {"database_up": (int(up), "The store's own database answers and writes."), **gauges}


async def _counts(store: Store) -> _Gauges:
    waiting, codes = await count_waiting(store), await code_status(store)
    return {
        "held_bills": (waiting.held_bills, "Bills that are held."),
        "alerts": (waiting.alerts, "Open alerts."),
        "problems": (waiting.problems, "Events that are kept but cannot apply."),
        "parked_contracts": (waiting.parked, "Contracts on which nothing more is decided."),
        "codes_owed": (codes.owed, "Prime codes owed and not yet issued."),
        "codes_flagged": (codes.flagged, "Prime codes issued for a term that is gone."),
    }


def _by_name(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    metric: str,
    text: str,
    values: Mapping[str, int],
) -> Metric:
    family = kind(f"lifecycle_{metric}", text, labels=["name"])
    for name, value in values.items():
        family.add_metric([name], value)
    return family


async def _outbox_lag(store: Store) -> int:
    now = clock.now() // 1000
    sent = [stream_position(unread)[0] for unread in await store.outbox.first_unread() if unread]
    return (now - min([now, *sent])) // 1000
