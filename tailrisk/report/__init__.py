"""HTML pages that open offline: the report of a run, and the diagnosis of a market."""
