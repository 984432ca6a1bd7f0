"""Publishers' formats: a description for each table, and a reader for what is no table."""
