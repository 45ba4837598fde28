"""What one library shows of itself: its making, its coverage and the model's fit."""
