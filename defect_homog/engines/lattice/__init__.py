"""The lattice engine: it condenses each state onto the cell's boundary, and solves supercells by FFTs.

It works with stiffness matrices alone, whatever the physics. docs/method/engines.md describes the method.
"""
