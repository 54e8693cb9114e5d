"""What an engine is asked, and what it gives.

An exact job has `queries`, and gets a value for each. A job with shots has `settings`, and gets sampled bits.
"""
