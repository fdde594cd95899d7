"""Files: the cache, readers of users' files, and writers of results. Nothing here unpickles."""
