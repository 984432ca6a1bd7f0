"""The database: its tables, its migrations, and how arrays are kept in it."""
