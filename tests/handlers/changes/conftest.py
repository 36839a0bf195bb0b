from tests.handlers.web.conftest import app, site

__all__ = ["app", "site"]
