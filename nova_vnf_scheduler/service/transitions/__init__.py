"""Taking chains from where their members are to where they should be. Nothing here writes.

`decide` finds a plan, `order` a safe way to it, and `reserve` charges for that way. `progress`
follows the members as they arrive.

A *question* names the members that must or may move. A *way* is a safe order of their moves, and a
*turn* is one move's place in it. Members that send nothing need no turn. Chains that talk to each
other are *linked*, and go through all this together. An evacuation runs like this:

1. `scheduler.members` sees a move, and calls `operations.move` with the hosts that Nova left.
2. That settles the chain, and asks the ever narrower questions of `scopes` until one has an answer:
   all members on hosts that are down or disabled, then the linked chains', this host's, this one.
3. Each member of the dead host gets a goal and no turn. It is *stranded*: charged at its goal and,
   if the links allow, at its old host too. The chain takes no boot or change until one has left.
4. The server's slot is leased, and the filter returns that one host. The next evacuation finds its
   goal at step 2, unless a goal's host has closed since.
5. `operations.settle` sees the server at rest, and its goal becomes its host. After a failed
   evacuation the goals stay, until the host comes back and calls them off.
6. With the last goal gone, `rules.charges` charges for where the members are.

A live migration differs in having a turn: it is accepted only if a way starts with it. Placement's
allocations never show a move, since an evacuated server keeps its old one until that host is back.
"""
