"""The kinds of figure. Each says which ranks and counts it needs of a series, and what follows from them."""
