"""The bodies of requests and responses. They are public: add to them, and never rename or remove."""
