"""Results for the user: the `Result` class, tables, figures and the report. Needs neither MPI nor DOLFINx."""
