"""The refresh flow, served as a Prefect deployment on a cron schedule."""
