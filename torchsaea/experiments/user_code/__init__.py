"""The user's own modules: finding them, telling their versions apart, and copying them into the folder."""
