"""Changes that MkDocs makes to each page as it builds the manual."""


def on_page_markdown(markdown: str, **context: object) -> str:
    """Show doctest's marker for an empty line of output as an empty line."""
    return markdown.replace("<BLANKLINE>", "")
