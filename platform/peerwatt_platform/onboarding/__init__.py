"""Turn a folder of downloads into a community file, for `peerwatt init` and the first-start guide.

survey.py sorts the files into members and prices, and draft.py writes the file. proposal.py does both for uploads.
A remark that is a keyed message is for any reader, and one in plain English is only for the terminal.
"""
