"""The local page that edits a plan on its map. All numbers come from `PlanningProblem`."""
