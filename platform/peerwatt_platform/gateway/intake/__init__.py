"""What runs without the operator: files arrive, prices are fetched, documents go out, and trouble is reported.

Start reading in runner.py. A file is first stored as an arrival, once for its content, and then uploaded from there.
Both steps can be repeated without effect, so a kill between any two of them loses and repeats nothing.
"""
