"""How people and programs call the jobs, and how the results are shown to them."""
