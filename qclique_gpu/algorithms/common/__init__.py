"""What every network method is built from."""
