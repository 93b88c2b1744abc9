"""The door: users' gains, goals and stored files, to the types of `_model`."""
