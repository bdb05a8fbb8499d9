"""What a plan is worth: simulation, the value of information, sweeps and stability."""
