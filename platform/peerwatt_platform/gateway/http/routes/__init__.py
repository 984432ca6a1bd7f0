"""The routes. They are public: add to them, and never rename or remove."""
