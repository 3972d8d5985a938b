"""Opening what `.save` wrote."""
