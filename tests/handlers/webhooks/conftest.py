import pytest

from handlers.jobs.webhooks import delivering, schedule
from lifecycle.store.redis import outbox
from tests.handlers.webhooks.support import Hooks


@pytest.fixture
def _hurried(monkeypatch):
    monkeypatch.setattr(delivering, "TICK_SECONDS", 0.02)
    monkeypatch.setattr(delivering, "_FINISH_SECONDS", 0.02)
    monkeypatch.setattr(schedule, "FIRST_PAUSE", 5000)
    monkeypatch.setattr(schedule, "LONGEST_PAUSE", 40_000)
    monkeypatch.setattr(outbox, "_WATCH_MILLISECONDS", 20)


@pytest.fixture
async def hooks(store, settings, _hurried):
    async with Hooks(store, settings) as hooks:
        yield hooks
