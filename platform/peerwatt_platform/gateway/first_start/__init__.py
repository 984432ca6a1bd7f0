"""Found a market from meter files and the answers to the first-start guide.

proposed.py reads the files and says what they leave open. founding.py then stores the market.
"""
