"""Maximum likelihood on many windows at once: one safeguarded solver, and where it starts."""
