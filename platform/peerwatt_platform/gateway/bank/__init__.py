"""Members' accounts, SEPA files and bank statements."""
