"""`--evidence`: why each of the first ranks is in the queue, in an analyst's words.

Spark finds each node's `ties` to the seeds and what it `shares` with them. The driver then gets a
few facts for each node (`findings`), and puts them in sentences (`summary`, `reasons`, `words`).
"""
