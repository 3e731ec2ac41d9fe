"""The periodic mesh of the cell in each of its states, from shapes, a mesh file or an image; and supercells of it."""
