"""Studies of how good the answers are. Run each as `python -m benchmarks.quality.NAME`."""
