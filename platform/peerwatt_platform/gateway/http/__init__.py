"""The web application: its middleware, limits and routes.

Start reading in app.py. Each request passes middleware.py, which identifies the caller and applies limits.py, and then
one of routes/. first_start.py is the small application that runs until a market exists.
"""
