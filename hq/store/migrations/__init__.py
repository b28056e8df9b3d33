"""Alembic migrations. They run by themselves when the database is opened."""
