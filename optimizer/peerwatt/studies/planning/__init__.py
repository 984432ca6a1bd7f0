"""Whether a roof and a battery would pay, at what size, and for whom. Start reading in answer.py."""
