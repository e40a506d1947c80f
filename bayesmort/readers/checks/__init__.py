"""What is humanly possible. No flag or recipe passes by these checks."""
