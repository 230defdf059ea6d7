"""The full validation, for the monthly report and for `validate`."""
