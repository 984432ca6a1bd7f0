"""A first start without a file: the guide that founds a market from the network operator's report."""
