"""The paper's two methods, mDINMH and SC, with the operator that they share."""
