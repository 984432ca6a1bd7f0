"""Who is a member on which day, on what terms, and who may sign in."""
