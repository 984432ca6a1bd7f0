"""Several communities on one server. Each is a gateway like any other, in a folder of its own, under `/c/NAME/`.

Start reading in app.py. folders.py and providers.py hold all that the server itself stores.
"""
