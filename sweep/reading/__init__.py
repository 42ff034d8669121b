"""Users' text: encodings, TOML, tables and expressions. Internal."""
