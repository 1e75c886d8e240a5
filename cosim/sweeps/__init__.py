"""Many scenarios, scored in parallel and kept as they finish."""
