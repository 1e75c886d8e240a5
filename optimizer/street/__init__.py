"""The street model: rays, link budgets, the flow, and choosing servers and panels with a proof."""
