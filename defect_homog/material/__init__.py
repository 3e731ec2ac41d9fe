"""What a user describes: phases, shapes, the reference cell and its defects."""
