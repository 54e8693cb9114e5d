"""What PennyLane's measurements ask of an engine, with and without shots."""
