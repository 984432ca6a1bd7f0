"""The API's routes, one module for each topic. They are public: add to them, and never rename or remove.

Start reading in common.py, whose `Routes` ties each route to its roles. A route's docstring is its description in
/openapi.json.
"""
