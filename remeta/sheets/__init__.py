"""From a table and a request to a `Sheet` of checked columns, and from that to a fit."""
