"""The CPU kernels of the shortest-path methods: they take weights, and give products, distances, searches and loads."""
