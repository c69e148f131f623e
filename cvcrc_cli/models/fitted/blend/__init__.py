"""The default model of a small table. Any number of them predict together, at little more cost.

Here rows are an array's last axis, and the models that predict together are its first.
"""
