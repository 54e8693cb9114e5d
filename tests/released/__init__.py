"""The record of each release."""
