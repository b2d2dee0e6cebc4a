"""What `fit` and `probe` have in common: pauses, routes, the causes of a tail, the scenario's file and its report."""
