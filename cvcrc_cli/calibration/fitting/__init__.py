"""The steps of a calibration: examples, their order, folds, the rule and the report."""
