"""The study file: its schema, how it is read, and the series of numbers that it asks for."""
