"""The routines that node programs share, which `qclique_gpu.routines` exports."""
