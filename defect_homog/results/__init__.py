"""What a run computed: its ledger, its files, and the estimates that follow. Needs neither MPI nor DOLFINx."""
