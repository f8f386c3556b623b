"""What PennyLane sees: how ``qbm.qubit`` runs a loss, and what a QNode's gradient costs."""
