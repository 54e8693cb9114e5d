"""The engines that hold pure states as amplitudes. Each takes a job, and gives its answers or its samples."""
