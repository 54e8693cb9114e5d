"""Names and defaults that the library and the command share. Nothing heavy is imported here."""

NETWORK_METHODS = ("quantum", "scan", "listing", "semiring", "broadcast")
METHODS = (*NETWORK_METHODS, "direct")
CONSTANTS = ("paper", "tuned")
BACKENDS = ("auto", "cpu", "cuda", "lightning")
DEFAULT_FAILURE = 1e-9

#: What comparisons set side by side: each name's method and constants.
CONTENDERS = {
    "quantum": ("quantum", "paper"),
    "tuned": ("quantum", "tuned"),
    **{method: (method, "paper") for method in NETWORK_METHODS[1:]},
}
#: What `compare` and `sweep` can run.
RUNNABLE = CONTENDERS | {"direct": ("direct", "paper")}

FORMATS = ("edgelist", "matrix", "dimacs", "mtx", "graphml", "gml", "gexf", "pajek", "json", "npy", "npz")
