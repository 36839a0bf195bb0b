"""Sending the outbox to HTTP endpoints, as Standard Webhooks."""
