"""The study file: its schema, how it is read, and the task sets that it asks for."""
