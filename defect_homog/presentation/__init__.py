"""A result as people meet it: in Python, tables, figures and the report. Needs neither MPI nor DOLFINx."""
