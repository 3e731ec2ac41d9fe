"""What a run computed: its store of tensors, and its files. Needs neither MPI nor DOLFINx."""
