"""The engine for noise. It takes a job with channels, and gives answers or samples from density matrices."""
