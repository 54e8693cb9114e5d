"""The traffic of the APSP protocols: who sends what to whom, and the rounds that it costs."""
