"""Plots and the HTML report. Needs neither MPI nor DOLFINx, nor a display."""
