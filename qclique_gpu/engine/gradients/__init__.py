"""Derivatives that need no shifted circuits."""
