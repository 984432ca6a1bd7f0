"""Mail to members, through an outbox."""
