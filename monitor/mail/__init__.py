"""E-mail: composed and queued with the work that caused it, and sent afterwards."""
