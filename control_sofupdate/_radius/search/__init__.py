"""Upper bounds. A search may be heuristic, because no guarantee rests on it."""
