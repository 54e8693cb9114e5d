"""The engines that hold pure states as amplitudes."""
