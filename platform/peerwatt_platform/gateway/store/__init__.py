"""The database: its tables, its migrations, and how arrays are kept in it.

Start reading in schema.py for the tables, and in database.py for transactions and locks. A change to a table needs a
new file in migrations/versions/.
"""
