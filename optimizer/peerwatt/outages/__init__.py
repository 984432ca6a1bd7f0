"""Plans as they are delivered through faults, and what the network operator owes for them."""
