"""The machine: its Hamiltonian terms, as PennyLane operators and as bit masks."""
