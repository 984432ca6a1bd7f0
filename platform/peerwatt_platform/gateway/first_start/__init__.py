"""Found a market from meter files and the answers to the first-start guide.

proposed.py reads the files and says what they leave open. founding.py then stores the market.
Before there are meter files, planner.py works out whether it would pay, and a market can be founded from that plan.
"""
