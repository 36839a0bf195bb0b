"""Questions about one contract that its journal answers. Nothing here writes."""
