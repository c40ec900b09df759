"""Where the chunks are computed."""
