"""Prefect and the command line. `run` holds the stages; `sweep` and `refresh` are the flows that call them."""
