"""Plants and loops, and the validation that turns users' input into them."""
