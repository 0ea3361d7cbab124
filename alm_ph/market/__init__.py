"""The market model, and the trees generated from it. `source` is the way in."""
