"""The obligor panel, how it is cut from the delivered rows, and the terms that models make of it."""
