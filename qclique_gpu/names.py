"""Names and defaults that the library and the command share. Nothing heavy is imported here."""

CONSTANTS = ("paper", "tuned")
BACKENDS = ("auto", "cpu", "cuda", "lightning")
DEFAULT_FAILURE = 1e-9
