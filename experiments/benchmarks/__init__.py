"""The benchmarks of speed and regret, and the peers that they compare with."""
