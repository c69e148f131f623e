"""The command line: parse, call a job, print. Jobs are imported only once they are needed."""
