"""A user's own code in a study: running it as it is on disk, noticing any change to it, and keeping a copy.

No reading of source can tell all that a program depends on. So the digest of a part has two halves. One is
the files that its import statements lead to (`sources`). The other comes from watching it run (`watch`):
each file or folder that it opens, by whatever means, is noted with its content (`ledger`), and joins the
digest once it differs.
"""
