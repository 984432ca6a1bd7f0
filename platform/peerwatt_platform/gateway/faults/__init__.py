"""The network operator's fault reports, and the plans and compensation that follow from them."""
