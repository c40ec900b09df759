"""What is taken out of y before the members see it, and put back after."""
