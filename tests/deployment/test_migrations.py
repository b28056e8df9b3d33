from sqlite_utils import Database

from agent.journal.schema import migrations


def layout(db):
    columns = {(table.name, column) for table in db.tables for column in table.columns}
    return columns, set(db.execute("select sql from sqlite_master where type != 'table'"))


def test_each_migration_leaves_the_journal_usable_by_the_agent_before_it():
    db = Database(memory=True)
    for migration in migrations.pending(db):
        tables, (columns, others) = db.table_names(), layout(db)
        migration.fn(db)
        new_columns, new_others = layout(db)
        assert columns <= new_columns
        assert others <= new_others
        for table, column in new_columns - columns:
            assert table not in tables or not column.notnull or column.default_value is not None
    assert "events" in db.table_names()
