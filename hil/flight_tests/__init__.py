"""`uaro hil`: campaigns of whole flights over MAVLink, each judged by its true state."""
