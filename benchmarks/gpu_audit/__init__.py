"""What each kind of study would ask of a GPU, counted by XLA's compiler. Nothing runs on one."""
