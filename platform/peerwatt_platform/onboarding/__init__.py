"""From an empty folder, or a folder of downloads, to a community file."""
