"""Many solutes in many solutions: the plan, the work, the table and the plot."""
