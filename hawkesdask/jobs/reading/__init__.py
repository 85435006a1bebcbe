"""How a task reads events within its memory."""
