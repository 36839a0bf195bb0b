"""Bringing a CRM level with the store, after a restore or a rollback."""
