"""The bodies of requests and responses. They are public: add to them, and never rename or remove.

Start reading in base.py: a request is a `Body`, and a response a `View`. Docstrings and descriptions here appear in
/openapi.json.
"""
