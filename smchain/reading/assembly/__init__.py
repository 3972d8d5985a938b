"""From a table's rows to each unit's history in whole steps."""
