"""Mesh files, one module per format. They are parsed as data: no program that could run them ever sees one.

`formats` gives a file's `contents`, `labels` finds each element's phase, and `conversion` makes one kind of element.
"""
