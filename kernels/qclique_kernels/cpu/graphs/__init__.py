"""The kernels of the shortest-path methods: min-plus products, searches and routing."""
