"""What every method needs to run: options, the layout on ranks, the best plan and bound, and checkpoints."""
