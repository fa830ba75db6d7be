"""One module a command, holding a function of the module's name.

All are imported for every command, so each imports what is heavy inside its function.
"""
