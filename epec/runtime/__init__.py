"""What a run needs of the machine: its clock, Ctrl-C and child processes."""
