"""The one search. It knows no particular requirement, form or kind of plant."""
