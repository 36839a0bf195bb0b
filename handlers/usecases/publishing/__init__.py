"""Publishing files of events, from a command or an upload, and taking one back."""
