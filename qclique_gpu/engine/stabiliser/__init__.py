"""The engine for Clifford circuits. It takes a job, or one gate at a time, and gives answers or samples from Stim."""
