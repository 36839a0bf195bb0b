"""The one way in which anything is changed: plan, preview, confirm, approve, commit and log."""
