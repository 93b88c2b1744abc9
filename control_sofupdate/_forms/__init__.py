"""The forms of controller, one a file, and a user's own system as one of them."""
