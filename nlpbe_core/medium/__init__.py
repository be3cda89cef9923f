"""The model on a grid: its discrete equations, their solution and its energy."""
