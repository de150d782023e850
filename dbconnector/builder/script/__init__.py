"""SQL that a caller wrote: reading it, filling in arguments, splitting and translating it."""
