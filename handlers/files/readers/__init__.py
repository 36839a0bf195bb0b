"""One reader for each thing that a table can hold: events, bills and gift codes."""
