"""Alembic migrations, run by `agent.store.database` whenever a store is opened."""
