"""A run whose next step may depend on its last outcome, on the engines that run circuits."""
