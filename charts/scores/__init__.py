"""How the outcomes of a period pull on the coefficients of a regression."""
