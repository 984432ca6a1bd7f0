"""Mail to members, through an outbox in the database.

outbox.py queues mail, messages.py writes it, and mailer.py sends it through smtp.py.
"""
