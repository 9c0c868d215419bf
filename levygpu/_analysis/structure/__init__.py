"""The structure of an equation that a scheme can use: roots, brackets, rates and signs."""
