"""What only callers in Python meet: checked functions, and estimators for scikit-learn."""
