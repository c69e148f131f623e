"""The loop that rows and panels share: start, issue and remember, update, resume and replay."""
