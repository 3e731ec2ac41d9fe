"""Solves the realizations of a [packing]. Each is a periodic cell of its own, which one of the other engines solves."""
