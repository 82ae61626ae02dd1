"""Reading the values of outputs from the text that a program wrote."""
