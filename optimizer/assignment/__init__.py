"""Assignment of tasks to servers over feasible links."""
