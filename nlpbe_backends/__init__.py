"""The backends that ship with nlpbe. `nlpbe_core` finds them by entry point."""
