"""Other programs' tables of path velocities, one module each.

A module has ``recognises(source)`` and ``read(source, options)``. It rewrites its file as a
`TextTable` of the `layout`, so that all go through the same checks as a user's own table.
"""
