"""What a run computed: its store of tensors, and its files. This package needs neither MPI nor DOLFINx."""
