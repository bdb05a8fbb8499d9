"""What a plan is worth: the value of information, sweeps and stability."""
