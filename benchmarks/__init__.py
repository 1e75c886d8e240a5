"""Speed and memory, as ratios in one run: `python -m benchmarks`. See docs/performance.md."""
