"""Running circuits on a backend: lowering to gates, budgets and workers."""
