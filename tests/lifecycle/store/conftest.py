import pytest

from handlers.usecases.codes import import_codes
from tests.lifecycle.store.portfolio import CODES, PORTFOLIO
from tests.support.events import publish


@pytest.fixture
async def billed(store, settings):
    await import_codes(store, settings, CODES, "clerk")
    await publish(store, *PORTFOLIO)
