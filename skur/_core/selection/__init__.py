"""The paper's choice of one order and one method for each step."""
