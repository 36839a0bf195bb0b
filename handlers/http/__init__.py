"""The HTTP API. Routes only translate: the work is in `handlers.service` and `projections`."""
