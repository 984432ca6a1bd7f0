"""A member's personal data: handing it out, and erasing it."""
