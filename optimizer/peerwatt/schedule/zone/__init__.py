"""Plans by the rules of Spiliopoulos et al., in place of the optimiser. The zone is the members who take part.

Start reading in priority.py, which gives the order in which they join, and then dispatch.py.
"""
