"""The statistical models of pseudoranges and of clocks."""
