"""What the window shows, worked out in a process of its own. No Qt is imported here."""
