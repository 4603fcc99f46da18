"""A source to a `Table` of named columns, whatever its format and layout."""
