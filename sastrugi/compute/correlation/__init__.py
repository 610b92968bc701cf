"""From days of records to correlations, and from those to stacks."""
