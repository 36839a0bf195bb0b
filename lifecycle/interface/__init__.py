"""What a CRM sees: events, messages, views, their parsing, and the client."""
