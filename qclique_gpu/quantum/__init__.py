"""The rules of a protocol: its operations, locality and rounds."""
