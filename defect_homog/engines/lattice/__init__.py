"""The fast engine. It knows stiffness matrices, periodic classes, imposed fields and a null space, no physics."""
