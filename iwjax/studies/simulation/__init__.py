"""From a design to compiled code that draws, estimates and reduces blocks of replicates."""
