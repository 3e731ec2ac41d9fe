"""What a run computed: its ledger and its files. Needs neither MPI nor DOLFINx."""
