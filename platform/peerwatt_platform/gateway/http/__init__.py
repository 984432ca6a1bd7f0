"""The web application: its middleware, limits and routes."""
