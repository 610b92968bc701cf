"""From a stack to group and phase velocity, with errors."""
