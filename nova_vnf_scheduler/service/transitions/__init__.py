"""Taking chains from where their members are to where they should be. Nothing here writes.

`decide` finds a plan, `order` a safe way to it, and `reserve` charges for that way. `progress`
follows the members as they arrive.
"""
