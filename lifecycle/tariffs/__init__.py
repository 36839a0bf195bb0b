"""Plans as dated data: the TOML format, and the files shipped with the package."""
