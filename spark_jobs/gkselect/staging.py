"""Where a file waits until it is complete."""


def staging_name(name: str, token: str) -> str:
    """A sibling of ``name`` that Spark, Hive and pandas all skip when they read the folder."""
    return f".{name}.gkselect-{token}"
