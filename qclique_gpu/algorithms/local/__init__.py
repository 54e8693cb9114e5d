"""What one machine does with no network."""
