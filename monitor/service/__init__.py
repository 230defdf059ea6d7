"""Running unattended: the inbox, the calendar of due dates, the cycle and its scheduler."""
