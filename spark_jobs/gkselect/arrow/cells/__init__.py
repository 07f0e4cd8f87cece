"""``aggregate`` on Arrow. One round reduces the rows to cells, and the later rounds read those in place of files."""
