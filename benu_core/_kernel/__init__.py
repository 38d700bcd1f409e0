"""Plans as machine code, and the interpreter that defines them."""
