"""The CONGEST-CLIQUE network: who owns what, and what an exchange costs."""
