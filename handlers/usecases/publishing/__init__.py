"""Sending events from files, uploads and forms."""
