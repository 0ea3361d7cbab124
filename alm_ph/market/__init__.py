"""The market model, its calibration, and the trees generated from it. `source` is the way in."""
